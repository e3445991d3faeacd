import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseJson } from '../../src/matrix/parse-json.js';
import { Column } from '../../src/store/column.js';
import { Draft } from '../../src/store/draft.js';
import { decodeKey, encodeKey, encodeName, nameOf } from '../../src/store/keys.js';
import { PackedCell } from '../../src/store/packed-cell.js';
import { scanAll } from '../../src/store/reader.js';
import { Store } from '../../src/store/store.js';
import { scratchFolder } from '../support/scratch.js';

const text = fc.string({ unit: fc.constantFrom('\0', '\x01', '\x02', 's', '~', '\uFB33', '😀'), maxLength: 2 });
const key = fc.tuple(text, fc.oneof(fc.nat(40), fc.maxSafeNat()));
const compare = (a, b) => Buffer.compare(Buffer.from(a[0]), Buffer.from(b[0])) || Math.sign(a[1] - b[1]);

const [left, right] = [new Column('left', { cacheBytes: 500 }), new Column('right')];
const draftOn = (store) => new Draft(store, new Set([left, right]));

test('keys keep any bytes, and sort part by part', () => {
  fc.assert(
    fc.property(key, key, (a, b) => {
      expect(decodeKey(encodeKey(a))).toEqual(a);
      expect(Buffer.compare(Buffer.from(encodeKey(a)), Buffer.from(encodeKey(b)))).toBe(compare(a, b));
    }),
    { numRuns: 2000 },
  );
});

test('a key is told from every other by its name in memory, even if its one part looks like an encoded key', () => {
  const part = fc.oneof(text, fc.nat(40), fc.maxSafeNat(), fc.string());
  const anyKey = fc.array(part, { maxLength: 2 });
  fc.assert(
    fc.property(anyKey, (one) => {
      for (const named of [one, [encodeKey(one)]]) expect(decodeKey(encodeName(nameOf(named)))).toEqual(named);
    }),
    { numRuns: 2000 },
  );
  expect(() => nameOf([-1])).toThrow(RangeError);
});

test('gets and scans agree with a sorted map, wherever the writes have come to', async () => {
  const store = await Store.open(scratchFolder(), [left, right]);
  const smallKey = fc.tuple(fc.constantFrom('', 'a', 'a\0', '😀'), fc.nat(3));
  const step = fc.record({
    writes: fc.array(fc.tuple(smallKey, fc.option(fc.nat(9), { freq: 3, nil: undefined })), { maxLength: 8 }),
    flush: fc.constantFrom('no', 'begin', 'finish'),
    range: fc.record(
      {
        prefix: smallKey.map(([first]) => [first]),
        after: smallKey,
        through: smallKey,
        reverse: fc.boolean(),
        limit: fc.nat(5),
      },
      { requiredKeys: [] },
    ),
  });
  await fc.assert(
    fc.asyncProperty(fc.array(step, { maxLength: 8 }), async (steps) => {
      await store.clear([left]);
      const model = new Map();
      for (const { writes, flush, range } of steps) {
        const draft = draftOn(store);
        for (const [key, value] of writes) {
          if (value === undefined) draft.delete(left, key);
          else draft[model.get(`${key}`)?.value === undefined ? 'insert' : 'put'](left, key, value);
          model.set(`${key}`, { key, value });
        }
        const { prefix, after, through, reverse, limit } = range;
        const expected = [...model.values()]
          .filter(({ key, value }) => value !== undefined && (!prefix || key[0] === prefix[0]))
          .filter(({ key }) => (!after || compare(key, after) > 0) && (!through || compare(key, through) <= 0))
          .sort((a, b) => compare(a.key, b.key) * (reverse ? -1 : 1))
          .slice(0, limit);
        expect(await draft.scan(left, range)).toEqual(expected);
        store.apply(draft.changes);
        const flushing = flush === 'no' ? undefined : store.flush();
        if (flush === 'finish') await flushing;
        expect(await store.scan(left, range)).toEqual(expected);
        const cells = [...model.values()];
        expect(
          await store.getMany(
            left,
            cells.map(({ key }) => key),
          ),
        ).toEqual(cells.map(({ value }) => value));
      }
    }),
    { numRuns: 200 },
  );
  await store.close();
});

test('a snapshot does not move, rows span columns, and all of it is there after reopening with fewer columns', async () => {
  const folder = scratchFolder();
  let store = await Store.open(folder, [left, right]);
  const write = (value) => {
    const draft = draftOn(store);
    for (let row = 0; row < 5; row++) for (const column of [left, right]) draft.put(column, [row], value);
    store.apply(draft.changes);
  };
  write('old');
  const exact = parseJson('{"n":1.0}');
  await store.withSnapshot(async (snapshot) => {
    write(exact);
    await store.flush();
    expect([await snapshot.get(left, [1]), await snapshot.get(right, [1])]).toEqual(['old', 'old']);
    const rows = [];
    for await (const { key, value } of scanAll(snapshot, right, { reverse: true }, 2)) rows.push(`${key} ${value}`);
    expect(rows).toEqual(['4 old', '3 old', '2 old', '1 old', '0 old']);
  });
  await store.close();
  store = await Store.open(folder, [left]);
  expect((await store.get(left, [4])).n.text).toBe('1.0');
  await store.close();
});

test('cells that come many at a time read the same before and after a flush, a change and a restart', async () => {
  const packed = new Column('packed', { packs: true });
  const folder = scratchFolder();
  let store = await Store.open(folder, [packed]);
  const values = Array.from({ length: 300 }, (_, row) => ({ row, text: 'é😀\ud800'.repeat(row % 5) }));
  const keys = values.map((_, row) => [row]);
  const write = (change) => {
    const draft = new Draft(store, new Set([packed]));
    change(draft);
    store.apply(draft.changes);
  };
  write((draft) => {
    for (const value of values) draft.insert(packed, [value.row], value);
  });
  expect(store.known(packed, 7)).toBeInstanceOf(PackedCell);
  expect(await store.get(packed, [7])).toEqual(values[7]);
  write((draft) => {
    for (let row = 0; row < 100; row++) {
      values[row] = row % 2 ? undefined : { row, text: 'changed' };
      if (values[row]) draft.put(packed, [row], values[row]);
      else draft.delete(packed, [row]);
    }
  });
  expect(await store.get(packed, [200])).toEqual(values[200]);
  await store.flush();
  expect(await store.getMany(packed, keys)).toEqual(values);
  await store.close();
  store = await Store.open(folder, [packed]);
  expect(await store.getMany(packed, keys)).toEqual(values);
  await store.close();
});

test('a flood of new cells leaves the hot ones in the cache, with their new values', async () => {
  const store = await Store.open(scratchFolder(), [left, right]);
  await store.get(left, [0]);
  const draft = draftOn(store);
  for (let row = 0; row < 1000; row++) draft.put(left, [row], `value ${row}`);
  store.apply(draft.changes);
  await store.flush();
  expect([store.known(left, 0)?.value, store.known(left, 999)]).toEqual(['value 0', undefined]);
  expect(await store.get(left, [999])).toBe('value 999');
  await store.close();
});

test("a draft cannot touch another view's column", () => {
  expect(() => new Draft(undefined, new Set([left])).put(right, [1], 1)).toThrow('belongs to another view');
});
