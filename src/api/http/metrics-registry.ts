import { collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client';
import { destinations } from '../../projections/views/destinations.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { scanAll } from '../../store/reader.js';
import { ModuleRegistry } from '../modules/registry.js';
import { RequestTiming } from './request-timing.js';

type Sample = readonly [labels: Record<string, string>, value: number];

export function createMetrics(server: Homeserver): Registry {
  const { views, roles } = server;
  const registry = new Registry();
  collectDefaultMetrics({ register: registry });

  function gauge(name: string, help: string, labelNames: string[], read: () => Sample[] | Promise<Sample[]>): void {
    new Gauge({
      name: `engram_${name}`,
      help,
      labelNames,
      registers: [registry],
      async collect() {
        const samples = await read();
        this.reset();
        for (const [labels, value] of samples) this.set(labels, value);
      },
    });
  }

  gauge('log_position', 'The last durable position that this process knows of', [], () => [[{}, views.position]]);
  gauge('leader', '1 while this process is the writer', [], () => [[{}, Number(server.isLeader)]]);
  gauge('view_lag_records', 'How far each view is behind the log', ['view'], () =>
    views.projectors.map(({ view, position }) => [{ view: view.name }, Math.max(0, views.position - position)]),
  );
  gauge('view_stopped', '1 for a view that met a record it cannot apply', ['view'], () =>
    views.projectors.map(({ view, failure }) => [{ view: view.name }, Number(Boolean(failure))]),
  );
  gauge('module_alarms', 'Alarms since each module was loaded, for those that have any', ['module'], () =>
    server
      .service(ModuleRegistry)
      .list()
      .flatMap(({ name, alarms }): Sample[] => (alarms > 0 ? [[{ module: name }, alarms]] : [])),
  );
  gauge('destinations', 'Other servers, by whether they are backed off from', ['state'], async () => {
    const view = views.projectorOf.get(destinations);
    if (roles.length === 0 || !view || view.failure || view.catchingUp) return [];
    const counts = { up: 0, down: 0 };
    for await (const { value } of scanAll(views, destinations)) counts[value.backoff.retryLastMs > 0 ? 'down' : 'up']++;
    return Object.entries(counts).map(([state, count]) => [{ state }, count]);
  });

  const requests = new Histogram({
    name: 'engram_request_seconds',
    help: 'How long requests took, since the first scrape',
    labelNames: ['method', 'route', 'status'],
    buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60],
    registers: [registry],
  });
  server.service(RequestTiming).observe = ({ method, path }, status, seconds) =>
    requests.observe({ method, route: path, status }, seconds);
  return registry;
}
