/** Markup that is safe to send. Only `html` makes it, so no text from outside can pass for it. */
class Markup {
  constructor(readonly text: string) {}
}

export type Html = Markup;

/** What may stand in a template. Nothing is written for `undefined`, `null` and `false`, so `condition && html` works. */
export type Content = Html | string | number | undefined | null | false | readonly Content[];

const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;', "'": '&#39;' };

function render(content: Content): string {
  if (content instanceof Markup) return content.text;
  if (content === undefined || content === null || content === false) return '';
  if (typeof content === 'object') return content.map(render).join('');
  return String(content).replace(/[&<>"']/g, (character) => ENTITIES[character] as string);
}

/** Escapes every value. Attributes must be in quotes, and a URL from outside must have had its scheme checked. */
export function html(parts: TemplateStringsArray, ...values: readonly Content[]): Html {
  return new Markup(parts.reduce((text, part, index) => text + render(values[index - 1]) + part));
}
