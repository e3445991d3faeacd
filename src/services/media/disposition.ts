import contentDisposition from 'content-disposition';

/** The specification's list of types that a browser will not run. */
const INLINE_TYPES = new Set([
  ...['css', 'plain', 'csv'].map((subtype) => `text/${subtype}`),
  ...['json', 'ld+json'].map((subtype) => `application/${subtype}`),
  ...['jpeg', 'gif', 'png', 'apng', 'webp', 'avif'].map((subtype) => `image/${subtype}`),
  ...['mp4', 'webm', 'ogg', 'quicktime'].map((subtype) => `video/${subtype}`),
  ...'mp4 webm aac mpeg ogg wave wav x-wav x-pn-wav flac x-flac'.split(' ').map((subtype) => `audio/${subtype}`),
]);

const TEXT_TYPE = /^(text\/[^;,]+|application\/(json|ld\+json|rtf)|image\/svg\+xml)\s*(;|$)/i;

/** A browser takes text that names no charset for windows-1252. */
export const withCharset = (contentType: string): string =>
  TEXT_TYPE.test(contentType) && !/;\s*charset=/i.test(contentType)
    ? `${contentType.replace(/[;\s]+$/, '')}; charset=UTF-8`
    : contentType;

export function dispositionOf(contentType: string, fileName: string | undefined): string {
  // A browser takes the last of several types that commas separate.
  const inline = !contentType.includes(',') && INLINE_TYPES.has(contentType.replace(/\s*;.*/, '').toLowerCase());
  const fallback = fileName?.replace(/[^\x20-\x7e]/gu, '_');
  return contentDisposition(fileName || undefined, {
    type: inline ? 'inline' : 'attachment',
    fallback: fallback ?? true,
  });
}

/** The file name in another server's header. A plain one is taken as it is, with no percent-decoding. */
export function fileNameIn(header: string | undefined): string | undefined {
  const parameters = new Map<string, string>();
  for (const [, name = '', quoted, bare = ''] of (header ?? '').matchAll(
    /;\s*([\w*]+)=(?:"((?:[^"\\]|\\.)*)"|([^;]*))/g,
  )) {
    parameters.set(name.toLowerCase(), quoted?.replace(/\\(.)/g, '$1') ?? bare.trim());
  }
  try {
    const [, encoded] = /^utf-8'[^']*'(.+)$/i.exec(parameters.get('filename*') ?? '') ?? [];
    return encoded ? decodeURIComponent(encoded) : parameters.get('filename');
  } catch {
    return parameters.get('filename');
  }
}
