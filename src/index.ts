// Embeds a server in a program. docs/library.md describes all three entry points.
import { loadConfig, parseConfig } from './config/load.js';
import { type NodeOptions, ServerNode } from './node/node.js';

export * from './module-api.js';
export type { ServerNode };

export type ServerOptions = Pick<NodeOptions, 'roles' | 'logger' | 'views' | 'signal'>;

/** `config` is the path of a configuration file, or an object with the same keys. */
export async function startServer(config: string | object = {}, options: ServerOptions = {}): Promise<ServerNode> {
  return ServerNode.start(typeof config === 'string' ? loadConfig(config) : parseConfig(config), options);
}
