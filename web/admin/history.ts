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

const clipped = (text: string): HTMLElement => element('span', { className: 'clipped', title: text }, text);

/** Direction marks are spelled out, since they would reorder the JSON around them. */
const jsonOf = (value: object, indent?: number): string =>
  JSON.stringify(value, null, indent).replace(
    /\p{Bidi_Control}/gu,
    (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );

/** The record's line without its position, time and type, and with hashes cut short to leave room for what is said. */
const summaryOf = (line: string): string =>
  line
    .split(' ')
    .slice(3)
    .join(' ')
    .replace(/([!$][\w+/-]{6})[\w+/-]{37}/g, '$1…') || '…';

let olderTo: number | undefined;

export async function showState(): Promise<void> {
  const room = encodeURIComponent(field('state-form', 'room').value.trim());
  const query = new URLSearchParams({ at: field('state-form', 'at').value.trim() });
  const { state } = await call<{ state: StateEvent[] }>(`${ADMIN}/rooms/${room}/state?${query}`);
  const rows = state.map(({ position, type, state_key, sender, content }) => [
    number(position),
    clipped(type),
    clipped(state_key),
    clipped(sender),
    element('code', {}, jsonOf(content)),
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
    const summary = element('summary', {}, summaryOf(line));
    return [
      number(record.position),
      short(record.time.slice(0, 19).replace('T', ' ')),
      short(record.type),
      element('details', {}, summary, element('pre', {}, jsonOf(record, 2))),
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
