import { cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import protobuf from 'protobufjs';
import { EmbeddedLog } from '../../src/log/embedded/embedded-log.js';
import { readOrigin } from '../../src/log/reading.js';
import { GuardedHttp, Unreachable } from '../../src/services/peers/guarded-http.js';
import { Client } from '../support/client.js';
import { fixedDns } from '../support/federation.js';
import { scratchFolder } from '../support/scratch.js';
import { TestServer } from '../support/server.js';

export const FIXTURE = fileURLToPath(new URL('../fixtures/format-1', import.meta.url));
const PROTO = fileURLToPath(new URL('../../proto', import.meta.url));

/** Members that tell of the moment or of the request, and tokens whose form is the server's own affair. */
const UNSTABLE =
  /^(age|presence|last_seen_ts|last_seen_user_agent|access_token|start|end|(next|prev)_batch|next_token)$/;

/** A server on a copy of the fixture. It calls nobody, whatever addresses the log names. */
export async function replayFixture() {
  const data_dir = scratchFolder();
  cpSync(FIXTURE, data_dir, { recursive: true });
  const { serverName } = await readOrigin(new EmbeddedLog(join(data_dir, 'log')));
  const refuse = (url) => Promise.reject(new Unreachable(String(url)));
  const services = [fixedDns(), [GuardedHttp, () => ({ request: refuse, exchange: refuse })]];
  const server = await TestServer.start(
    { data_dir, server_name: serverName, erasure: { delay: 'never' } },
    { services },
  );
  await server.node.views.level();
  return server;
}

export async function answerTo(server, { token, method, path, body }) {
  const answer = await new Client(server.url, token).request(method, path, body);
  const stable = JSON.stringify(answer.body, (key, value) => (UNSTABLE.test(key) ? undefined : value));
  return { status: answer.status, body: JSON.parse(stable) };
}

/** A line for each record type, field and enum value of `proto/`, with all that its encoding rests on. */
export function listFormat() {
  const root = new protobuf.Root();
  root.resolvePath = (_origin, target) => join(PROTO, target);
  root.loadSync(
    readdirSync(PROTO, { recursive: true }).filter((file) => file.endsWith('.proto')),
    { keepCase: true },
  );
  const nameOf = ({ fullName }) => fullName.replace('.engram.', '');
  const fieldLine = (field) => {
    const label = field.repeated ? 'repeated ' : field.partOf ? 'optional ' : '';
    return `field ${nameOf(field)} = ${field.id} ${label}${field.resolvedType ? nameOf(field.resolvedType) : field.type}`;
  };
  const linesOf = (type) =>
    type instanceof protobuf.Enum
      ? Object.entries(type.values).map(([name, value]) => `value ${nameOf(type)}.${name} = ${value}`)
      : [...type.fieldsArray.map(fieldLine), ...type.nestedArray.flatMap(linesOf)];
  const isRecord = (type) => type instanceof protobuf.Type && type.filename.startsWith(join(PROTO, 'records'));
  return root
    .resolveAll()
    .lookup('engram')
    .nestedArray.toSorted((a, b) => (a.name < b.name ? -1 : 1))
    .flatMap((type) => [...(isRecord(type) ? [`record ${type.name}`] : []), ...linesOf(type)]);
}
