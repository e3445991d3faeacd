import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { turnBudget } from '../../src/support/turn-budget.js';
import { Turnstile } from '../../src/support/turnstile.js';

test('a lone request starts at once, and a crowd in order, a group to a turn', async () => {
  const turnstile = new Turnstile(3);
  const started = [];
  for (let index = 0; index < 8; index++) turnstile.pass(() => started.push(index));
  const turns = [started.splice(0)];
  for (let turn = 0; turn < 4; turn++) turns.push(await nextTurn().then(() => started.splice(0)));
  turnstile.pass(() => started.push('lone'));
  expect([...turns, started]).toEqual([[0], [1, 2, 3], [4, 5, 6], [7], [], ['lone']]);
});

/** Runs two long jobs of 0.4 ms steps beside requests that take `requestsMs(turn)`. Gives the steps of each turn. */
async function stepsByTurn(requestsMs) {
  let nowMs = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => nowMs);
  onTestFinished(() => clock.mockRestore());
  const turns = [''];
  let running = 2;
  const job = async (name) => {
    for (let step = 0; step < 60; step++) {
      const turn = turnBudget.spent();
      if (turn) await turn;
      nowMs += 0.4;
      turns[turns.length - 1] += name;
    }
    running--;
  };
  await nextTurn();
  for (const name of 'ab') void job(name);
  while (running > 0) {
    await nextTurn();
    nowMs += requestsMs(turns.length);
    turns.push('');
  }
  await nextTurn();
  return turns;
}

test('long jobs take turns in short slices while there are no requests', async () => {
  expect((await stepsByTurn(() => 0)).slice(4, 8).sort()).toEqual(['aaa', 'aaa', 'bbb', 'bbb']);
});

test('long jobs get as much time as the requests take', async () => {
  expect((await stepsByTurn(() => 4.1)).slice(4, 8).map((steps) => steps.length)).toEqual([11, 11, 11, 11]);
});

test('a slow turn now and then earns long jobs no more time', async () => {
  const turns = await stepsByTurn((turn) => (turn % 3 === 0 ? 15 : 0));
  expect(turns.slice(4, 10).map((steps) => steps.length)).toEqual([3, 3, 3, 3, 3, 3]);
});
