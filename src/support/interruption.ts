/** An `AbortSignal` for one listener. A real one takes longer to make than a whole answer to /sync. */
export interface Interruption {
  readonly happened: boolean;
  listener: (() => void) | undefined;
}
