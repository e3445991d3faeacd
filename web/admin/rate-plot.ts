import { byId } from './dom.js';

const [LEFT, RIGHT, TOP, BOTTOM] = [48, 712, 8, 150];
const MIN_SPAN_MS = 30_000;

function shape(tag: string, attributes: Record<string, string | number>, text = ''): SVGElement {
  const created = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) created.setAttribute(name, String(value));
  created.textContent = text;
  return created;
}

export function plotRate(samples: readonly (readonly [timeMs: number, position: number])[]): void {
  const rates = samples.slice(1).map(([timeMs, position], index) => {
    const [earlierMs, earlier] = samples[index] as [number, number];
    return { timeMs, rate: ((position - earlier) * 1000) / Math.max(1, timeMs - earlierMs) };
  });
  const endMs = rates.at(-1)?.timeMs ?? 0;
  const spanMs = Math.max(MIN_SPAN_MS, endMs - (rates[0]?.timeMs ?? 0));
  const peak = Math.max(10, ...rates.map(({ rate }) => rate));
  const step = 10 ** Math.floor(Math.log10(peak));
  const top = Math.ceil(peak / step) * step;
  const x = (timeMs: number): number => RIGHT - ((endMs - timeMs) / spanMs) * (RIGHT - LEFT);
  const y = (rate: number): number => BOTTOM - (rate / top) * (BOTTOM - TOP);
  const points = rates.map(({ timeMs, rate }) => `${x(timeMs)},${y(rate)}`).join(' ');

  byId('rate-now').textContent = `${Math.round(rates.at(-1)?.rate ?? 0).toLocaleString('en')} now`;
  byId('rate').replaceChildren(
    ...[0, top / 2, top].flatMap((rate) => [
      shape('line', { x1: LEFT, x2: RIGHT, y1: y(rate), y2: y(rate) }),
      shape('text', { x: LEFT - 6, y: y(rate) + 3, 'text-anchor': 'end' }, rate.toLocaleString('en')),
    ]),
    shape('text', { x: LEFT, y: BOTTOM + 15 }, `${Math.round(spanMs / 1000)} s ago`),
    shape('text', { x: RIGHT, y: BOTTOM + 15, 'text-anchor': 'end' }, 'now'),
    shape('polygon', { points: `${x(rates[0]?.timeMs ?? endMs)},${BOTTOM} ${points} ${RIGHT},${BOTTOM}` }),
    shape('polyline', { points }),
  );
}
