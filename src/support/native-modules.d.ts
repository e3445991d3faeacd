// These packages ship no types. Only what Engram calls is declared.

declare module 'sodium-native' {
  const sodium: {
    crypto_sign_BYTES: number;
    crypto_sign_PUBLICKEYBYTES: number;
    crypto_sign_SECRETKEYBYTES: number;
    crypto_sign_seed_keypair(publicKey: Uint8Array, secretKey: Uint8Array, seed: Uint8Array): void;
    crypto_sign_detached(signature: Uint8Array, message: Uint8Array, secretKey: Uint8Array): void;
    crypto_sign_verify_detached(signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array): boolean;
  };
  export default sodium;
}

declare module 'fs-native-extensions' {
  const extensions: { tryLock(fd: number): boolean };
  export default extensions;
}

declare module 'rocksdb-native' {
  interface Batch {
    flush(): Promise<void>;
    destroy(): void;
  }
  interface ReadBatch extends Batch {
    get(key: string): Promise<Buffer | null>;
    _db: RocksDB;
  }
  interface WriteBatch extends Batch {
    tryPut(key: string, value: string | Buffer): void;
    tryDelete(key: string): void;
    tryDeleteRange(start: Buffer, end: Buffer): void;
    _db: RocksDB;
  }
  class ColumnFamily {
    constructor(name: string, options: object);
  }
  export default class RocksDB {
    static constants: { pinningTier: { NONE: number } };
    static ColumnFamily: typeof ColumnFamily;
    constructor(path: string, options: object);
    ready(): Promise<void>;
    close(options?: { force: boolean }): Promise<void>;
    columnFamily(name: string): RocksDB;
    snapshot(): RocksDB;
    read(options: { capacity: number }): ReadBatch;
    write(options: { capacity: number }): WriteBatch;
    iterator(range: object): AsyncIterable<{ key: Buffer; value: Buffer }>;
    flush(): Promise<void>;
    compactRange(start: null, end: null, options: object): Promise<void>;
  }
}
