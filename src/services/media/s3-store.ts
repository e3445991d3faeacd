import { createReadStream } from 'node:fs';
import type { Readable } from 'node:stream';
import { AwsV4Signer } from 'aws4fetch';
import { type Dispatcher, request } from 'undici';
import type { Settings } from '../../config/settings.js';
import type { ByteRange, ByteStore, Spooled } from './byte-store.js';

const TIMEOUT_MS = 60_000;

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

  /** Undefined if there is no such object. */
  async #call(
    method: string,
    key: string,
    headers: Record<string, string> = {},
    file?: string,
  ): Promise<Dispatcher.ResponseData | undefined> {
    const {
      url: base,
      region = 'us-east-1',
      access_key_id: accessKeyId,
      secret_access_key: secretAccessKey,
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
    }).sign();
    const response = await request(url, {
      method,
      headers: Object.fromEntries(signed.headers),
      body: file === undefined ? null : createReadStream(file),
      headersTimeout: TIMEOUT_MS,
      bodyTimeout: TIMEOUT_MS,
    });
    if (response.statusCode < 300) return response;
    await response.body.dump();
    if (response.statusCode === 404 && method !== 'PUT') return undefined;
    throw new Error(`The bucket answered ${method} with ${response.statusCode}`);
  }
}
