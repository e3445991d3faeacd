"""Reads forked rooms as JSON on standard input, and prints the states that the installed Synapse resolves them to."""

import json
import sys

import synapse.server  # noqa: F401  (settles the order of Synapse's circular imports)
from synapse.api.room_versions import KNOWN_ROOM_VERSIONS, StateResolutionVersions
from synapse.events import make_event_from_dict
from synapse.state import v1, v2
from synapse.storage.databases.main.event_federation import StateDifference


class NoWaiting:
    async def sleep(self, _duration):
        pass


class Events:
    """The look-ups that resolution asks of a store, answered by plain set arithmetic."""

    def __init__(self, events):
        self.events = events

    async def get_events(self, event_ids, allow_rejected=False):
        return {event_id: self.events[event_id] for event_id in event_ids if event_id in self.events}

    def chain(self, event_ids):
        found, queue = set(), list(event_ids)
        while queue:
            event_id = queue.pop()
            if event_id not in found:
                found.add(event_id)
                queue.extend(self.events[event_id].auth_event_ids())
        return found

    async def get_auth_chain_difference(self, _room_id, state_sets, conflicted, _additional):
        chains = [self.chain(state) for state in state_sets]
        between = {event_id for event_id in self.chain(conflicted or []) if self.chain([event_id]) & conflicted}
        return StateDifference(auth_difference=set.union(*chains) - set.intersection(*chains), conflicted_subgraph=between)


def resolve(room):
    version = KNOWN_ROOM_VERSIONS[room["version"]]
    events = {event.event_id: event for event in (make_event_from_dict(pdu, version) for pdu in room["pdus"])}
    states = [{(events[i].type, events[i].state_key): i for i in state} for state in room["states"]]
    store = Events(events)
    if version.state_res == StateResolutionVersions.V1:
        work = v1.resolve_events_with_store(room["roomId"], version, states, None, store.get_events)
    else:
        work = v2.resolve_events_with_store(NoWaiting(), room["roomId"], version, states, None, store)
    try:
        work.send(None)
    except StopIteration as done:
        return sorted(done.value.values())
    raise RuntimeError("Resolution waited for something")


json.dump([resolve(room) for room in json.load(sys.stdin)], sys.stdout)
