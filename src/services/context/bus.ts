/** A kind of message. Messages are plain JSON data. */
export class Topic<Message> {
  declare readonly messageType: Message;

  constructor(readonly name: string) {}
}

type Listener = (message: never) => void;

/** Carries what is not worth a record and may be lost, such as typing and presence, to every node. */
export class Bus {
  /** Set while there may be other nodes to tell. */
  relay: ((topic: string, message: unknown) => void) | undefined;
  readonly #listeners = new Map<string, Set<Listener>>();

  constructor(readonly onError: (error: unknown) => void) {}

  /** This process's listeners hear the message before the call returns. */
  publish<Message>(topic: Topic<Message>, message: NoInfer<Message>): void {
    this.deliver(topic.name, message);
    this.relay?.(topic.name, message);
  }

  /** Returns the way to stop listening. */
  subscribe<Message>(topic: Topic<Message>, listener: (message: Message) => void): () => void {
    const listeners = this.#listeners.get(topic.name) ?? new Set();
    this.#listeners.set(topic.name, listeners.add(listener));
    return () => listeners.delete(listener);
  }

  /** Tells only this process's listeners. */
  deliver(topic: string, message: unknown): void {
    for (const listener of this.#listeners.get(topic) ?? []) {
      try {
        listener(message as never);
      } catch (error) {
        this.onError(error);
      }
    }
  }
}
