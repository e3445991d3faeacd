import { expect, test } from 'vitest';
import { Client } from '../support/client.js';
import { federatedConfig } from '../support/federation.js';
import { expectedOutcomes, outcomesAt } from '../support/odd-events.js';
import { engram, serveWith, writeConfig } from '../support/process.js';
import { binaryIn, builtRelease } from '../support/releases.js';
import { ScriptedPeer } from '../support/scripted-peer.js';

test("the first release's verdicts on odd events pass deep verification, though today's would differ", async () => {
  const [config, peer] = [await federatedConfig(), await ScriptedPeer.start()];
  const { file } = await writeConfig(config);
  const run = await serveWith(binaryIn(await builtRelease()), file);
  const alice = await Client.register(`http://${config.listeners[0].bind}`);
  for (const version of ['1', '9', '12']) {
    const [then, now] = [await outcomesAt(peer, version, config.server_name, alice), expectedOutcomes(version)];
    const changes = new Set(Object.keys(now).map((name) => `${then[name]} ${now[name]}`));
    expect([...changes]).toEqual(expect.arrayContaining(['shown hidden', 'hidden shown']));
  }
  await run.stop();
  expect(await engram('log', 'verify', '--deep', '--config', file)).toMatchObject({ code: 0, stderr: '' });
}, 600_000);
