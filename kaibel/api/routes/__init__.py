"""The HTTP routes, one topic to a module. `kaibel.api.app` lists their routers."""
