"""Saves building asyncua's standard nodes for each server, which takes over a second."""

import pickle

import pytest

_PICKLED = {}


class _CopiedOnUse(dict):
    """Each server gets its own copy of the few nodes that it uses."""

    def __missing__(self, node_id):
        node = self[node_id] = pickle.loads(_PICKLED[node_id])
        return node

    def __contains__(self, node_id):
        return node_id in _PICKLED or super().__contains__(node_id)

    def get(self, node_id, default=None):
        return self[node_id] if node_id in self else default  # noqa: SIM401


@pytest.fixture(scope="module", autouse=True)
def cached_standard_nodes():
    """Import it into a test module or a conftest.py."""
    from asyncua.server.internal_server import InternalServer

    build = InternalServer.load_standard_address_space

    async def load(server, _shelf=None):
        if _PICKLED:
            server.aspace._nodes = _CopiedOnUse()
        else:
            await build(server)
            _PICKLED.update({key: pickle.dumps(node) for key, node in server.aspace._nodes.items()})

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(InternalServer, "load_standard_address_space", load)
        yield
