import { enc } from './client.js';

/** Returns the `server/mediaId` part of the content URI. */
export async function upload(client, bytes, type = 'text/plain', fileName?) {
  const path = `/_matrix/media/v3/upload${fileName === undefined ? '' : `?filename=${enc(fileName)}`}`;
  const { status, body } = await client.request('POST', path, bytes, { 'content-type': type });
  if (status !== 200) throw new Error(`upload: ${status} ${JSON.stringify(body)}`);
  return body.content_uri.slice('mxc://'.length);
}

export const download = (client, id, headers?) =>
  client.request('GET', `/_matrix/client/v1/media/download/${id}`, undefined, headers);
