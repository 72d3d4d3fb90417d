"""The dynamic stage model: its layout, equations, inputs and integrator."""
