import { Parser } from 'htmlparser2';
import { decodePage } from './page-text.js';

const MAX_PROPERTIES = 50;
const MAX_VALUE_LENGTH = 1000;
/** A description that is made of the page's text takes paragraphs until it has the first length, and ends at the second. */
const ENOUGH_TEXT = 200;
const MAX_TEXT = 500;
/** A picture no larger than this is a counter or a bullet. */
const MIN_PICTURE_SIDE = 10;

const words = (text: string): ReadonlySet<string> => new Set(text.split(' '));
const NEVER_SHOWN = words('script style noscript template svg iframe video canvas picture select');
const NOT_CONTENT = words('title header nav aside footer');
const NOT_CONTENT_ROLES = words('menu menubar navigation banner toolbar');
const INLINE = words('a abbr b bdi cite code em font i mark q s small span strong sub sup time u wbr');
const HEADINGS = words('h1 h2 h3');

type Attributes = Readonly<Record<string, string>>;

export interface PageSummary {
  /** Open Graph properties. What the page does not declare is made up from its other tags and its text. */
  readonly properties: Map<string, string>;
  /** What relative addresses start from, if not from the page's own. */
  readonly base: string | undefined;
  /** Where the page describes itself as oEmbed's JSON. */
  readonly oembed: string | undefined;
}

/** One line, without control characters, and cut between characters. */
export function tidy(text: string): string {
  const line = text
    .replace(/\s+/g, ' ')
    .replace(/\p{Cc}/gu, '')
    .trim();
  return Array.from(line.slice(0, 2 * MAX_VALUE_LENGTH))
    .slice(0, MAX_VALUE_LENGTH)
    .join('');
}

function shorten(text: string): string {
  const characters = Array.from(text);
  if (characters.length <= MAX_TEXT) return text;
  const space = characters.findLastIndex((character, index) => index < MAX_TEXT && /\s/.test(character));
  return `${characters
    .slice(0, space >= ENOUGH_TEXT ? space : MAX_TEXT)
    .join('')
    .trimEnd()}…`;
}

/** Notes what a summary may need, in one pass. */
class PageReader {
  /** The first of each `meta` and `link` that is of use. */
  readonly tags = new Map<string, string>();
  readonly declared = new Map<string, string>();
  readonly twitter = new Map<string, string>();
  title = '';
  heading = '';
  text = '';
  picture = { source: '', area: -1 };
  #paragraph = '';
  /** For each open element, what its text is. */
  readonly #open: ('content' | 'frame' | 'hidden')[] = [];
  #naming: 'title' | 'heading' | undefined;

  onopentag(tag: string, attributes: Attributes): void {
    const outer = this.#open.at(-1) ?? 'content';
    const isFrame = NOT_CONTENT.has(tag) || NOT_CONTENT_ROLES.has(attributes.role ?? '');
    this.#open.push(outer === 'hidden' || NEVER_SHOWN.has(tag) ? 'hidden' : isFrame ? 'frame' : outer);
    if (!INLINE.has(tag)) this.endParagraph();
    if (tag === 'meta') this.#meta(attributes);
    else if (tag === 'img') this.#image(attributes);
    else if (tag === 'base') this.#note('base', attributes.href);
    else if (tag === 'link' && attributes.type === 'application/json+oembed') this.#note('oembed', attributes.href);
    else if (tag === 'link' && /(^|\s)icon(\s|$)/i.test(attributes.rel ?? '')) this.#note('icon', attributes.href);
    else if (outer !== 'hidden' && tag === 'title' && !this.title.trim()) this.#naming = 'title';
    else if (outer !== 'hidden' && HEADINGS.has(tag) && !this.heading.trim()) this.#naming = 'heading';
  }

  ontext(text: string): void {
    const kind = this.#open.at(-1) ?? 'content';
    if (this.#naming && kind !== 'hidden') this[this.#naming] += text;
    if (kind === 'content' && this.text.length < ENOUGH_TEXT) this.#paragraph += text;
  }

  onclosetag(tag: string): void {
    this.#open.pop();
    if (!INLINE.has(tag)) this.endParagraph();
    if (tag === 'title' || HEADINGS.has(tag)) this.#naming = undefined;
  }

  endParagraph(): void {
    const paragraph = this.#paragraph && tidy(this.#paragraph);
    if (paragraph) this.text += this.text ? `\n\n${paragraph}` : paragraph;
    this.#paragraph = '';
  }

  #note(name: string, value: string | undefined, into = this.tags): void {
    if (value?.trim() && !into.has(name) && into.size < MAX_PROPERTIES) into.set(name, value);
  }

  #meta({ property = '', name = '', itemprop, content }: Attributes): void {
    if (itemprop?.toLowerCase() === 'image') this.#note('image', content);
    for (const key of [property.toLowerCase(), name.toLowerCase()]) {
      if (/^(og|article|profile):[\w:]{1,42}$/.test(key)) this.#note(key, content, this.declared);
      else if (key === 'twitter:site') this.#note('og:site_name', content, this.twitter);
      else if (key === 'twitter:image:src') this.#note('og:image', content, this.twitter);
      else if (/^twitter:(?!card$|creator$)[\w:]{1,42}$/.test(key))
        this.#note(key.replace('twitter', 'og'), content, this.twitter);
      else if (key.endsWith('description')) this.#note(key === 'description' ? key : 'other description', content);
    }
  }

  #image({ src: source, width, height }: Attributes): void {
    const sides = [Number.parseFloat(width ?? ''), Number.parseFloat(height ?? '')] as const;
    const area = Math.min(...sides) > MIN_PICTURE_SIDE ? sides[0] * sides[1] : 0;
    if (source?.trim() && area > this.picture.area) this.picture = { source, area };
  }
}

export function summarisePage(bytes: Buffer, contentType: string): PageSummary {
  const page = new PageReader();
  new Parser(page).end(decodePage(bytes, contentType));
  page.endParagraph();
  const { tags, declared } = page;
  const properties = new Map<string, string>();
  const candidates: (readonly [string, string | undefined])[] = [
    ...declared,
    ['og:image', declared.get('og:image:secure_url') ?? declared.get('og:image:url')],
    ...page.twitter,
    ['og:title', page.title],
    ['og:title', page.heading],
    ['og:description', tags.get('description') ?? tags.get('other description')],
    ['og:image', tags.get('image') ?? (page.picture.source || tags.get('icon'))],
  ];
  for (const [name, value = ''] of candidates) {
    const text = name === 'og:image' ? value.trim() : tidy(value);
    if (text && !properties.has(name)) properties.set(name, text);
  }
  const description = properties.get('og:description') ?? page.text;
  if (description) properties.set('og:description', shorten(description));
  return { properties, base: tags.get('base'), oembed: tags.get('oembed') };
}
