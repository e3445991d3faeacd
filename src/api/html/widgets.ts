import { type Content, type Html, html } from './html.js';

interface Field {
  readonly name: string;
  readonly label: string;
  /** Needed only where two forms of a page have a field of the same name. */
  readonly id?: string;
  readonly type?: 'text' | 'password' | 'email';
  readonly value?: string | undefined;
  /** What a password manager should put here, such as `username`, `current-password` or `new-password`. */
  readonly autocomplete?: string;
  readonly hint?: Content;
  readonly optional?: boolean;
  readonly focus?: boolean;
  readonly pattern?: string;
}

export function field({ name, label, id = name, type = 'text', value, autocomplete = 'off', ...rest }: Field): Html {
  const { hint, optional, focus, pattern } = rest;
  // Browsers refuse an address with other letters than a to z before its @, which the server takes.
  const kind = type === 'email' ? html`type="text" inputmode="email"` : html`type="${type}"`;
  return html`<div class="field">
    <label for="${id}">${label}</label>
    <input id="${id}" name="${name}" ${kind} value="${value}" autocomplete="${autocomplete}"
      autocapitalize="none" spellcheck="false" dir="auto" ${!optional && html`required`} ${focus && html`autofocus`}
      ${pattern && html`pattern="${pattern}"`} ${hint ? html`aria-describedby="${id}-hint"` : undefined}>
    ${hint ? html`<small id="${id}-hint">${hint}</small>` : undefined}
  </div>`;
}

export const hidden = (name: string, value: string | undefined): Content =>
  value !== undefined && html`<input type="hidden" name="${name}" value="${value}">`;

export const checkbox = (name: string, label: Content, checked = false): Html =>
  html`<label class="check"><input type="checkbox" name="${name}" value="yes" ${checked && html`checked`}>
    <span>${label}</span></label>`;

type Look = 'primary' | 'plain' | 'danger';

/** A form with several buttons gives each a `choice`, which arrives as the field of that name. */
export const button = (label: Content, look: Look = 'primary', choice?: string): Html =>
  html`<button type="submit" class="${look}" ${choice !== undefined && html`name="choice" value="${choice}"`}>${label}</button>`;

export const linkButton = (href: string, label: Content, look: Look = 'plain'): Html =>
  html`<a class="button ${look}" href="${href}">${label}</a>`;

/** What went wrong, and what to do about it. */
export const problem = (text: Content): Content => !!text && html`<p class="notice bad" role="alert">${text}</p>`;

export const success = (text: Content): Content => !!text && html`<p class="notice good" role="status">${text}</p>`;

/** A name from outside. Its direction of writing cannot spill into the sentence around it. */
export const named = (name: string): Html =>
  html`<strong><bdi>${name.replace(/[\u202a-\u202e\u2066-\u2069]/g, '')}</bdi></strong>`;
