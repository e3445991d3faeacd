import { figure, printTable } from '../../support/measure.mjs';

const MAX_GROWTH = 1.5;

export const count = (number) => number.toLocaleString('en');

/** A result is a number, or a `value` with its `p99Ms`. */
const numberOf = (result) => result.value ?? result;

export const shown = (result) => figure(numberOf(result)) + (result.p99Ms ? ` (${figure(result.p99Ms)})` : '');

export const target = (text, isMet) => (isMet ? text : `${text}, **missed**`);

export function table(headings, rows) {
  console.log();
  printTable(headings, rows);
}

export const growthTable = (title, sizes, rows) => table([title, ...sizes.map(count), 'ratio', 'target'], rows);

/** A row of a growth table. `judge` is given the ratio and both numbers. */
export function row(title, results, judge = () => '') {
  const numbers = results.map(numberOf);
  const ratio = numbers[1] / numbers[0];
  return [title, ...results.map(shown), ratio.toFixed(2), judge(ratio, numbers)];
}

export const flat = (ratio) => target(`ratio at most ${MAX_GROWTH}`, ratio <= MAX_GROWTH);

export const each = (text, isMet) => (_, numbers) => target(text, numbers.every(isMet));

/** One member of the results at each size. */
export const column = (results, name) => results.map((result) => result[name]);
