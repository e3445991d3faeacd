import type { Log, OpenLogOptions } from '../log.js';
import { StreamLog } from '../stream/stream-log.js';
import { parseKafkaUrl } from './address.js';
import { KafkaTopic } from './topic.js';
import { LOG_TOPIC, PULSE_TOPIC } from './topic-setup.js';

export function openKafkaLog(url: string, { onTrouble }: OpenLogOptions): Log {
  const address = parseKafkaUrl(url);
  return new StreamLog(
    new KafkaTopic(address, address.topic, LOG_TOPIC),
    new KafkaTopic(address, `${address.topic}-pulse`, PULSE_TOPIC),
    onTrouble,
  );
}
