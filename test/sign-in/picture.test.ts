import sharp from 'sharp';
import { beforeAll, expect, test } from 'vitest';
import { enc, PASSWORD } from '../support/client.js';
import { TestServer } from '../support/server.js';
import { WebClient } from '../support/web-client.js';

const PATH = '/_matrix/engram/account/picture';

let server, admin, photo;
beforeAll(async () => {
  server = await TestServer.start();
  admin = await server.registerAdmin();
  photo = await sharp({ create: { width: 900, height: 600, channels: 3, background: 'teal' } })
    .withExif({ IFD0: { Artist: 'Taken at home' } })
    .jpeg()
    .toBuffer();
});

async function member() {
  const [user, browser] = [await server.register(), new WebClient([server.url])];
  await browser.open(PATH);
  await browser.press('Sign in', { username: user.userId, password: PASSWORD });
  async function upload(bytes, changes = {}) {
    const body = new FormData();
    const { fields } = (await browser.open(PATH)).forms[0];
    for (const [name, value] of Object.entries({ ...fields, ...changes })) body.set(name, value);
    body.set('picture', new Blob([bytes]), 'фото.jpg');
    return browser.open(PATH, { method: 'POST', body });
  }
  const avatar = async () => (await user.get(`/profile/${enc(user.userId)}`)).avatar_url;
  return { user, browser, upload, avatar };
}

test('a picture is cropped, loses its metadata, shows in rooms and on the page, and can be removed', async () => {
  const { user, browser, upload, avatar } = await member();
  const roomId = await user.createRoom();
  expect((await upload(photo)).markup).toContain('src="data:image/jpeg;base64,');
  const uri = await avatar();
  const { bytes } = await user.request('GET', `/_matrix/client/v1/media/download/${uri.slice(6)}`);
  expect(await sharp(bytes).metadata()).toMatchObject({ width: 512, height: 512 });
  expect([photo.includes('Taken at home'), bytes.includes('Taken at home')]).toEqual([true, false]);
  expect((await user.get(`/rooms/${enc(roomId)}/state/m.room.member/${enc(user.userId)}`)).avatar_url).toBe(uri);

  await admin.post(`/_synapse/admin/v1/media/quarantine/${uri.slice(6)}`);
  expect((await browser.open(PATH)).text).toContain('cannot be shown here');
  expect((await browser.press('Remove my picture')).text).toContain('has been removed');
  expect(await avatar()).toBeUndefined();
});

test('what is no picture, comes from another site or from a suspended member changes nothing', async () => {
  const { user, upload, avatar } = await member();
  expect((await upload('<svg xmlns="http://www.w3.org/2000/svg"/>')).text).toContain('not a picture');
  expect((await upload('')).text).toContain('Choose a file first');
  expect((await upload(photo, { csrf: 'forged' })).status).toBe(403);
  await admin.put(`/_synapse/admin/v1/suspend/${enc(user.userId)}`, { suspend: true });
  expect((await upload(photo)).text).toContain('suspended');
  expect(await avatar()).toBeUndefined();
});

test('a damaged form gets a page, and no other page takes files', async () => {
  const part = (name, more = '') => `--b\r\nContent-Disposition: form-data; name="${name}"${more}\r\n\r\nx\r\n`;
  const whole = `${part('csrf')}${part('picture', '; filename="a"')}--b--\r\n`;
  const post = async (path, body, type = 'multipart/form-data; boundary=b') =>
    (await server.anonymous().request('POST', path, body, { 'content-type': type })).status;
  for (let length = 0; length <= whole.length; length += 3)
    expect(await post(PATH, whole.slice(0, length))).toBeOneOf([400, 403]);
  expect(await post(PATH, whole, 'multipart/form-data')).toBe(400);
  expect(await post(PATH, `${part('__proto__', '; filename="a"').repeat(5000)}--b--`)).toBe(403);
  expect(await post('/_matrix/engram/sign-in', whole)).toBe(415);
});
