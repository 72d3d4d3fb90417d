"""Pure-component data and vapour-liquid equilibrium."""
