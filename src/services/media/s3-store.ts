import { createReadStream } from 'node:fs';
import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { AwsV4Signer } from 'aws4fetch';
import { type Dispatcher, request } from 'undici';
import type { Settings } from '../../config/settings.js';
import { errorCode } from '../../support/operator-error.js';
import type { ByteRange, ByteStore, Spooled } from './byte-store.js';

const TIMEOUT_MS = 60_000;
const RETRY_AFTER_MS = [100, 400, 1600];
const PASSING_STATUSES = [429, 500, 502, 503, 504];
const MAX_ERROR_BYTES = 4096;

/** The code and message of an S3 error document. The rest repeats the signed request, which is not for logs. */
async function errorIn({ body }: Dispatcher.ResponseData): Promise<{ code: string; message: string }> {
  let text = '';
  for await (const part of body.on('error', () => {})) {
    text += part;
    if (text.length > MAX_ERROR_BYTES) break;
  }
  const member = (name: string): string => new RegExp(`<${name}>([^<]{0,300})`).exec(text)?.[1] ?? '';
  return { code: member('Code'), message: member('Message') };
}

async function resultOf(
  method: string,
  response: Dispatcher.ResponseData,
): Promise<Dispatcher.ResponseData | undefined> {
  if (response.statusCode < 300) return response;
  const { code, message } = await errorIn(response);
  // A missing bucket is a wrong setting, and its objects are not gone. An answer to HEAD names no code.
  if (response.statusCode === 404 && method !== 'PUT' && code !== 'NoSuchBucket') return undefined;
  throw new Error(`The bucket answered ${method} with ${response.statusCode} ${code} ${message}`.trim());
}

/** Objects named by their hash, in a bucket of any S3-compatible service. */
export class S3Store implements ByteStore {
  constructor(readonly bucket: NonNullable<Settings['media']['s3']>) {}

  async put({ path, contentHash, size }: Spooled): Promise<void> {
    const headers = { 'content-length': String(size), 'x-amz-content-sha256': contentHash };
    await (await this.#call('PUT', contentHash, headers, path))?.body.dump();
  }

  async has(contentHash: string): Promise<boolean> {
    const response = await this.#call('HEAD', contentHash);
    await response?.body.dump();
    return response !== undefined;
  }

  async read(contentHash: string, range?: ByteRange): Promise<Readable | undefined> {
    return (await this.#call('GET', contentHash, range && { range: `bytes=${range.start}-${range.end}` }))?.body;
  }

  async delete(contentHash: string): Promise<void> {
    await (await this.#call('DELETE', contentHash))?.body.dump();
  }

  /** Undefined if there is no such object. Every call can safely be made twice, since an object is named by its bytes. */
  async #call(
    method: string,
    key: string,
    headers: Record<string, string> = {},
    file?: string,
  ): Promise<Dispatcher.ResponseData | undefined> {
    for (const delayMs of RETRY_AFTER_MS) {
      const response = await this.#send(method, key, headers, file).catch((error: unknown) => {
        if (/TIMEOUT/.test(errorCode(error) ?? '')) throw error;
      });
      if (response && !PASSING_STATUSES.includes(response.statusCode)) return resultOf(method, response);
      await response?.body.dump();
      await sleep(delayMs);
    }
    return resultOf(method, await this.#send(method, key, headers, file));
  }

  async #send(
    method: string,
    key: string,
    headers: Record<string, string>,
    file?: string,
  ): Promise<Dispatcher.ResponseData> {
    const {
      url: base,
      region = 'us-east-1',
      access_key_id: accessKeyId,
      secret_access_key: secretAccessKey,
      session_token: sessionToken,
    } = this.bucket;
    const url = `${base.replace(/\/$/, '')}/${key}`;
    const signed = await new AwsV4Signer({
      method,
      url,
      headers,
      service: 's3',
      region,
      accessKeyId,
      secretAccessKey,
      sessionToken,
    }).sign();
    return request(url, {
      method,
      headers: Object.fromEntries(signed.headers),
      body: file === undefined ? null : createReadStream(file),
      headersTimeout: TIMEOUT_MS,
      bodyTimeout: TIMEOUT_MS,
    });
  }
}
