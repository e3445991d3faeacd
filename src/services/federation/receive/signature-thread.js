// The thread behind signature-checker.ts. It is plain JavaScript, so that it starts from source and from a build alike.
import { parentPort } from 'node:worker_threads';
import sodium from 'sodium-native';

function verify([text, signature, publicKey]) {
  const signatureBytes = Buffer.from(signature, 'base64');
  const keyBytes = Buffer.from(publicKey, 'base64');
  return (
    signatureBytes.length === sodium.crypto_sign_BYTES &&
    keyBytes.length === sodium.crypto_sign_PUBLICKEYBYTES &&
    sodium.crypto_sign_verify_detached(signatureBytes, Buffer.from(text), keyBytes)
  );
}

parentPort.on('message', (checks) => parentPort.postMessage(checks.map(verify)));
