"""The HTTP routes, one topic a module. `kaibel.api.app` lists their routers."""
