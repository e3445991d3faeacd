import { MatrixError } from '../../matrix/errors.js';
import { randomLetters } from '../../support/random.js';

const MAX_HEAD_BYTES = 64 * 1024;
const CRLF = '\r\n';

const malformed = (reason: string): MatrixError =>
  new MatrixError(502, 'M_UNKNOWN', `The other server's media is malformed: ${reason}`);

export interface MediaPart {
  /** By lower-case name. */
  readonly headers: ReadonlyMap<string, string>;
  readonly content: AsyncGenerator<Buffer, void>;
}

/** Reads federation's two-part answer as it streams: the metadata is skipped, and the second part is returned. */
export async function readMediaPart(contentType: string, body: AsyncIterable<Buffer>): Promise<MediaPart> {
  const [, quoted, bare] = /^multipart\/.*?;\s*boundary=(?:"([^"]+)"|([^\s;]+))/i.exec(contentType) ?? [];
  if (!(quoted ?? bare)) throw malformed('it has no multipart boundary');
  const delimiter = `${CRLF}--${quoted ?? bare}`;
  const source = body[Symbol.asyncIterator]();
  // The first delimiter may come without a line break before it.
  let buffered = Buffer.from(CRLF);

  /** Yields what comes before the marker, and leaves the marker in the buffer. */
  async function* until(marker: string): AsyncGenerator<Buffer, void> {
    for (;;) {
      const found = buffered.indexOf(marker, 0, 'latin1');
      const end = found >= 0 ? found : Math.max(0, buffered.length - marker.length + 1);
      if (end > 0) yield buffered.subarray(0, end);
      buffered = buffered.subarray(end);
      if (found >= 0) return;
      const next = await source.next();
      if (next.done) throw malformed('it ends too early');
      buffered = Buffer.concat([buffered, next.value]);
    }
  }
  async function takeThrough(marker: string, keptBytes = 0): Promise<Buffer> {
    let head = Buffer.alloc(0);
    for await (const part of until(marker)) {
      head = Buffer.concat([head, part]);
      if (head.length > MAX_HEAD_BYTES) throw malformed('its metadata is too long');
    }
    buffered = buffered.subarray(marker.length - keptBytes);
    return head;
  }

  await takeThrough(delimiter);
  await takeThrough(delimiter);
  // The blank line's break stays, because in a part with no body it is also the start of the closing delimiter.
  const [afterDelimiter = '', ...lines] = (await takeThrough(CRLF + CRLF, CRLF.length)).toString().split(CRLF);
  if (afterDelimiter.startsWith('--')) throw malformed('it has only one part');
  const headers = new Map(
    lines.map((line) => [line.slice(0, line.indexOf(':')).toLowerCase(), line.slice(line.indexOf(':') + 1).trim()]),
  );

  async function* content(): AsyncGenerator<Buffer, void> {
    let skip = CRLF.length;
    for await (const part of until(delimiter)) {
      if (part.length > skip) yield part.subarray(skip);
      skip = Math.max(0, skip - part.length);
    }
  }
  return { headers, content: content() };
}

/** What goes around a file in federation's two-part answer. */
export function multipartEnvelope(headers: Readonly<Record<string, string>>): {
  contentType: string;
  head: Buffer;
  tail: Buffer;
} {
  const boundary = randomLetters(40);
  const metadata = [`--${boundary}`, 'Content-Type: application/json', '', '{}'];
  const fields = Object.entries(headers).map(([name, value]) => `${name}: ${value}`);
  return {
    contentType: `multipart/mixed; boundary=${boundary}`,
    head: Buffer.from([...metadata, `--${boundary}`, ...fields, '', ''].join(CRLF)),
    tail: Buffer.from(`${CRLF}--${boundary}--${CRLF}`),
  };
}
