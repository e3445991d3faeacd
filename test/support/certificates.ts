import { generateKeyPairSync, randomBytes, sign } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { isIPv4 } from 'node:net';
import { join } from 'node:path';
import { scratchFolder } from './scratch.js';

// Node reads certificates but cannot make them, so this is the little of DER and X.509 that it takes.
function der(tag, ...parts) {
  const body = Buffer.concat(parts);
  const size = body.length;
  const length = size < 128 ? [size] : size < 256 ? [0x81, size] : [0x82, size >> 8, size & 255];
  return Buffer.concat([Buffer.from([tag, ...length]), body]);
}

const hex = (text) => Buffer.from(text, 'hex');
const sequence = (...parts) => der(0x30, ...parts);
const oid = (text) => der(0x06, hex(text));
const TRUE = der(0x01, hex('ff'));
const ECDSA_WITH_SHA256 = sequence(oid('2a8648ce3d040302'));
const nameOf = (commonName) => sequence(der(0x31, sequence(oid('550403'), der(0x0c, Buffer.from(commonName)))));
const extension = (id, value, ...critical) => sequence(oid(id), ...critical, der(0x04, value));

function daysFromNow(days) {
  const digits = new Date(Date.now() + days * 86_400_000).toISOString().replace(/\D/g, '');
  return der(0x17, Buffer.from(`${digits.slice(2, 14)}Z`));
}

const newHolder = (commonName) => ({
  ...generateKeyPairSync('ec', { namedCurve: 'P-256' }),
  name: nameOf(commonName),
  id: randomBytes(20),
});

function certify(subject, issuer, extensions) {
  const identifiers = [extension('551d0e', der(0x04, subject.id)), extension('551d23', sequence(der(0x80, issuer.id)))];
  const body = sequence(
    der(0xa0, der(0x02, hex('02'))),
    der(0x02, hex('01'), randomBytes(8)),
    ECDSA_WITH_SHA256,
    issuer.name,
    sequence(daysFromNow(-1), daysFromNow(30)),
    subject.name,
    subject.publicKey.export({ type: 'spki', format: 'der' }),
    der(0xa3, sequence(...identifiers, ...extensions)),
  );
  const signed = sequence(body, ECDSA_WITH_SHA256, der(0x03, hex('00'), sign('sha256', body, issuer.privateKey)));
  const lines = signed.toString('base64').match(/.{1,64}/g) ?? [];
  return ['-----BEGIN CERTIFICATE-----', ...lines, '-----END CERTIFICATE-----', ''].join('\n');
}

/** A throw-away certificate authority. */
export class Authority {
  readonly #holder = newHolder(`Test authority ${randomBytes(4).toString('hex')}`);
  readonly cert = certify(this.#holder, this.#holder, [
    extension('551d13', sequence(TRUE), TRUE),
    extension('551d0f', der(0x03, hex('0106')), TRUE),
  ]);

  /** A certificate and its key, in PEM form, for host names and IPv4 addresses. */
  issue(names = ['127.0.0.1']) {
    const holder = newHolder('Test server');
    const alternatives = names.map((name) =>
      isIPv4(name) ? der(0x87, Buffer.from(name.split('.').map(Number))) : der(0x82, Buffer.from(name)),
    );
    return {
      cert: certify(holder, this.#holder, [extension('551d11', sequence(...alternatives))]),
      key: String(holder.privateKey.export({ type: 'pkcs8', format: 'pem' })),
    };
  }

  /** The same as files, with the authority's own certificate as `ca`. */
  issueFiles(names?) {
    const folder = scratchFolder();
    const write = (name, text) => {
      writeFileSync(join(folder, name), text);
      return join(folder, name);
    };
    const { cert, key } = this.issue(names);
    return { cert: write('cert.pem', cert), key: write('key.pem', key), ca: write('ca.pem', this.cert) };
  }
}

/** The one that all test peers trust. */
export const authority = new Authority();
