/** Resolves whole states, each a map from slot to event ID, with the source's or the build's `resolveState`. */
export async function resolveWholeBy(resolveState, version, states, events) {
  const slots = [...new Set(states.flatMap((state) => [...state.keys()]))];
  const conflicted = slots.filter((slot) => states.some((state) => state.get(slot) !== states[0].get(slot)));
  const shared = new Map([...states[0]].filter(([slot]) => !conflicted.includes(slot)));
  const forks = states.map((state) => new Map(conflicted.map((slot) => [slot, state.get(slot)])));
  const changes = await resolveState(version, forks, {
    unconflicted: async (slot) => shared.get(slot),
    allUnconflicted: async () => [...shared.values()],
    events: async (eventIds) => eventIds.flatMap((eventId) => events.get(eventId) ?? []),
  });
  return new Map([...shared, ...changes].filter(([, eventId]) => eventId !== undefined));
}
