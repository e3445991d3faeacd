export type Content = Node | string;

export const byId = <T extends Element = HTMLElement>(id: string): T => document.getElementById(id) as unknown as T;

/** Strings become text nodes, and never markup. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  properties: Partial<HTMLElementTagNameMap[Tag]>,
  ...children: Content[]
): HTMLElementTagNameMap[Tag] {
  const created = Object.assign(document.createElement(tag), properties);
  created.append(...children);
  return created;
}

/** Shows a failure at the top of the page, until the next thing that the administrator does succeeds. */
export async function attempt(work: () => Promise<unknown>): Promise<void> {
  const problem = byId('problem');
  try {
    await work();
    problem.hidden = true;
  } catch (error) {
    problem.textContent = error instanceof Error ? error.message : String(error);
    problem.hidden = false;
  }
}

export const button = (label: string, work: () => Promise<unknown>): HTMLButtonElement =>
  element('button', { type: 'button', onclick: () => attempt(work) }, label);

export const short = (text: string, className = ''): HTMLElement =>
  element('span', { className: `short ${className}` }, text);

export const number = (value: number): HTMLElement => short(value.toLocaleString('en'));

export function showTable(
  id: string,
  headings: readonly string[],
  rows: readonly Content[][],
  whenEmpty: string,
): void {
  const row = (tag: 'th' | 'td', cells: readonly Content[]): HTMLElement =>
    element('tr', {}, ...cells.map((cell) => element(tag, {}, cell)));
  const body = element('tbody', {});
  for (const cells of rows) body.append(row('td', cells));
  const shown =
    rows.length > 0
      ? element('table', {}, element('thead', {}, row('th', headings)), body)
      : element('p', { className: 'empty' }, whenEmpty);
  // Left alone when nothing has changed, so that a refresh takes neither focus nor selection away.
  if (!byId(id).firstChild?.isEqualNode(shown)) byId(id).replaceChildren(shown);
}

export const field = (formId: string, name: string): HTMLInputElement =>
  byId<HTMLFormElement>(formId).elements.namedItem(name) as HTMLInputElement;

export function onSubmit(formId: string, work: () => Promise<unknown>): void {
  byId(formId).addEventListener('submit', (event) => {
    event.preventDefault();
    void attempt(work);
  });
}
