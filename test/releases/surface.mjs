// Usage: surface.mjs FOLDER DATA_DIR. Prints all that a program can rely on in the build there, as lists of lines.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

const [folder, data_dir] = process.argv.slice(2);
const pathOf = (...choices) => choices.map((file) => join(folder, 'dist', file)).find((path) => existsSync(path));
const load = (...choices) => import(pathToFileURL(pathOf(...choices)).href);

function* keysIn(schema, path) {
  for (const [name, member] of Object.entries(schema.properties ?? {})) {
    yield `${path}${name}`;
    yield* keysIn(member, `${path}${name}.`);
  }
  if (schema.const !== undefined) yield `${path} takes ${schema.const}`;
  if (schema.items) yield* keysIn(schema.items, path);
  for (const choice of schema.anyOf ?? []) yield* keysIn(choice, path);
}

function* usesOf(command, path) {
  yield path;
  for (const { short, long } of command.options) for (const flag of [short, long]) if (flag) yield `${path} ${flag}`;
  for (const index of command.registeredArguments.keys()) yield `${path} argument ${index + 1}`;
  for (const below of command.commands) yield* usesOf(below, `${path} ${below.name()}`);
}

async function commandLine() {
  const { Command } = await load('../node_modules/commander/esm.mjs');
  const program = new Command('engram');
  for (const file of readdirSync(pathOf('cli/commands')).filter((name) => name.endsWith('.js')))
    (await load(`cli/commands/${file}`)).default(program);
  return [...usesOf(program, 'engram')];
}

function membersOf(object) {
  const names = Object.keys(object);
  for (let above = Object.getPrototypeOf(object); above !== Object.prototype; above = Object.getPrototypeOf(above))
    names.push(...Object.getOwnPropertyNames(above));
  return names;
}

async function libraryExports() {
  const lines = [];
  for (const [entry, file] of Object.entries(JSON.parse(readFileSync(join(folder, 'package.json'))).exports)) {
    if (!file.endsWith('.js')) continue;
    for (const [name, value] of Object.entries(await load(`../${file}`)))
      lines.push(`${entry} ${name} ${typeof value}`);
    const declared = readFileSync(join(folder, file.replace(/js$/, 'd.ts')), 'utf8');
    for (const [, list] of declared.matchAll(/export (?:type )?\{([^}]*)\}/g))
      lines.push(...list.match(/\w+(?=\s*(,|$))/g).map((name) => `${entry} declares ${name}`));
  }
  return lines;
}

const engram = await load('index.js');
const config = { data_dir, listeners: [{ bind: '127.0.0.1:0' }], log_level: 'silent', metrics: { public: true } };
const server = await engram.startServer(config);
const { ModuleRegistry, moduleRegistry } = await load('api/modules/registry.js', 'modules/registry.js');
const registry = moduleRegistry ? server.use(moduleRegistry) : server.service(ModuleRegistry);
const routes = registry.routes?.all ?? server.service((await load('api/http/router.js')).Router).routes;
const modules = registry.list().map(({ name }) => name);
const { runConsole } = await load('node/console/console.js', 'server/console/console.js');
const room = await server.rooms.open(await engram.createRoom(server, await engram.ensureUser(server, 'alice')));

const members = { server, rooms: server.rooms, room };
await engram.addModule(server, 'probe', (scope) => {
  members.scope = scope;
});
const metrics = await (await fetch(`${server.urls[0]}/metrics`)).text();

console.log(
  JSON.stringify({
    routes: routes.map(({ method, path }) => `${method} ${path.replace(/:\w+/g, ':')}`),
    modules,
    'configuration keys': [...keysIn((await load('config/settings.js', 'settings/settings.js')).settingsSchema, '')],
    flags: await commandLine(),
    'console commands': (await runConsole(server, ['help'])).map((line) => line.split(' ', 2).join(' ')),
    exports: await libraryExports(),
    members: Object.entries(members).flatMap(([name, object]) => membersOf(object).map((one) => `${name}.${one}`)),
    metrics: metrics.match(/^# TYPE engram_.*$/gm),
    views: server.views.projectors.map(({ view }) => view.name),
  }),
);
await server.close();
