import type { View } from '../projections/view.js';
import { OperatorError } from '../support/operator-error.js';

/** The views with these names, or all of them if there are no names. */
export function chooseViews(all: readonly View[], names: readonly string[]): View[] {
  const unknown = names.find((name) => !all.some((view) => view.name === name));
  if (unknown !== undefined) {
    const known = all.map(({ name }) => name).sort();
    throw new OperatorError(`There is no view ${JSON.stringify(unknown)}. The views are: ${known.join(', ')}.`);
  }
  return all.filter(({ name }) => names.length === 0 || names.includes(name));
}
