import { ADMIN, call } from './api.js';
import { button, byId, type Content, element, field, number, short, showTable } from './dom.js';
import { plotRate } from './rate-plot.js';

interface ViewStatus {
  name: string;
  position: number;
  catching_up: boolean;
  failure?: string;
}

interface Status {
  server_name: string;
  version: string;
  roles: string[];
  leader: boolean;
  position: number;
  samples: [number, number][];
  views: ViewStatus[];
}

interface Destination {
  destination: string;
  lag: number;
  retry_last_ts: number;
  retry_interval: number;
  failure_ts: number | null;
  last_successful_stream_ordering: number | null;
}

function progressOf({ position, catching_up, failure }: ViewStatus, end: number): Content {
  if (failure) return element('span', { className: 'bad' }, failure);
  return catching_up ? element('progress', { max: end, value: position }) : 'live';
}

async function rebuild(name: string): Promise<void> {
  if (!confirm(`Rebuild ${name} from the log? Requests that read it wait or fail until it is level again.`)) return;
  await call(`${ADMIN}/views/${encodeURIComponent(name)}/rebuild`, {});
  await showStatus();
}

export async function showStatus(): Promise<void> {
  const { server_name, version, roles, leader, position, samples, views } = await call<Status>(`${ADMIN}/status`);
  const facts = [
    server_name,
    `version ${version}`,
    `${roles.join(', ')}${leader ? ' (leading)' : ''}`,
    `position ${position.toLocaleString('en')}`,
  ];
  byId('summary').textContent = facts.join(' · ');
  plotRate(samples);
  const rows = views.map((view) => [
    short(view.name),
    number(Math.max(0, position - view.position)),
    progressOf(view, position),
    button('Rebuild', () => rebuild(view.name)),
  ]);
  showTable('projectors', ['View', 'Lag', 'State', ''], rows, 'This node keeps no views.');
}

const timeOf = (timeMs: number): string => new Date(timeMs).toLocaleString('sv');

async function reset(destination: string): Promise<void> {
  await call(`/_synapse/admin/v1/federation/destinations/${encodeURIComponent(destination)}/reset_connection`, {});
  await showDestinations();
}

export async function showDestinations(): Promise<void> {
  const query = new URLSearchParams({ destination: field('destination-form', 'destination').value });
  const { destinations, total } = await call<{ destinations: Destination[]; total: number }>(
    `${ADMIN}/destinations?${query}`,
  );
  byId('destination-count').textContent =
    total > destinations.length ? `${destinations.length} of ${total}, failing first` : `${total}`;
  const rows = destinations.map(
    ({ destination, lag, retry_last_ts, retry_interval, failure_ts, last_successful_stream_ordering: delivered }) => [
      destination,
      delivered === null ? 'nothing yet' : number(delivered),
      number(lag),
      failure_ts === null ? '' : short(timeOf(failure_ts), 'bad'),
      retry_last_ts === 0 ? 'none' : short(`until ${timeOf(retry_last_ts + retry_interval)}`),
      retry_last_ts === 0 ? '' : button('Reset', () => reset(destination)),
    ],
  );
  showTable(
    'destinations',
    ['Server', 'Delivered to', 'Lag', 'Failing since', 'Back-off', ''],
    rows,
    'No other server is known.',
  );
}
