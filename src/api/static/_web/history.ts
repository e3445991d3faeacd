import { ADMIN, call } from './api.js';
import { button, byId, element, field, number, short, showTable } from './dom.js';

interface LogRecord {
  position: number;
  time: string;
  type: string;
  line: string;
  body: { room_id?: string; event_id?: string };
}

interface StateEvent {
  position: number;
  type: string;
  state_key: string;
  sender: string;
  content: object;
}

let olderTo: number | undefined;

export async function showState(): Promise<void> {
  const room = encodeURIComponent(field('state-form', 'room').value.trim());
  const query = new URLSearchParams({ at: field('state-form', 'at').value.trim() });
  const { state } = await call<{ state: StateEvent[] }>(`${ADMIN}/rooms/${room}/state?${query}`);
  const rows = state.map(({ position, type, state_key, sender, content }) => [
    number(position),
    short(type.length > 40 ? `${type.slice(0, 40)}…` : type),
    state_key,
    sender,
    element('code', {}, JSON.stringify(content)),
  ]);
  showTable('state', ['Position', 'Type', 'State key', 'Sender', 'Content'], rows, 'The room had no state then.');
}

async function showStateAt(roomId: string, eventId: string): Promise<void> {
  field('state-form', 'room').value = roomId;
  field('state-form', 'at').value = eventId;
  await showState();
  byId('state').scrollIntoView({ block: 'nearest' });
}

export async function showLog(): Promise<void> {
  const given = ['to', 'room', 'user', 'type'].map((name) => [name, field('log-form', name).value.trim()]);
  const query = new URLSearchParams(given.filter(([, value]) => value));
  const { records, next_to } = await call<{ records: LogRecord[]; next_to?: number }>(`${ADMIN}/log?${query}`);
  olderTo = next_to;
  byId<HTMLButtonElement>('log-older').disabled = olderTo === undefined;
  const rows = records.map(({ line, ...record }) => {
    const { room_id, event_id } = record.body;
    const summary = element('summary', {}, line.split(' ').slice(3).join(' ') || '…');
    return [
      number(record.position),
      short(record.time.slice(0, 19).replace('T', ' ')),
      short(record.type),
      element('details', {}, summary, element('pre', {}, JSON.stringify(record, null, 2))),
      record.type === 'PduRecorded' && room_id && event_id ? button('State', () => showStateAt(room_id, event_id)) : '',
    ];
  });
  showTable(
    'log',
    ['Position', 'Time (UTC)', 'Type', 'Record', ''],
    rows,
    'No record in this part of the log matches.',
  );
}

export function showOlderLog(): Promise<void> {
  field('log-form', 'to').value = String(olderTo ?? '');
  return showLog();
}
