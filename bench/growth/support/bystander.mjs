// A client that times its sends on a thread of its own, so that the benchmark's other work is not in its figures.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { timeMs } from '../../support/measure.mjs';
import { User } from '../../support/user.mjs';

/** Once it has begun, gives a function that stops it and returns the times of its sends. */
export async function startBystander(port, { token }, room, pauseMs) {
  const worker = new Worker(new URL(import.meta.url), { workerData: { port, token, room, pauseMs }, execArgv: [] });
  worker.unref();
  await once(worker, 'message');
  const result = once(worker, 'message');
  result.catch(() => {});
  return async () => {
    worker.postMessage('stop');
    return (await result)[0];
  };
}

export async function sendTimesFor(durationMs, ...bystander) {
  const stop = await startBystander(...bystander);
  await sleep(durationMs);
  return stop();
}

if (!isMainThread) {
  const { port, token, room, pauseMs } = workerData;
  const user = new User(port, token);
  const timesMs = [];
  let isStopped = false;
  parentPort.once('message', () => {
    isStopped = true;
  });
  await user.send(room);
  parentPort.postMessage('begun');
  while (!isStopped) {
    timesMs.push(await timeMs(() => user.send(room)));
    if (pauseMs > 0) await sleep(pauseMs);
  }
  user.connection.close();
  parentPort.postMessage(timesMs);
}
