import { figure } from './measure.mjs';

const [WIDTH, LEFT, RIGHT, TOP, ROW] = [760, 270, 700, 58, 30];

/** Bars of how many times better than Synapse, on a logarithmic scale, each with a mark at its target. */
export function chart(rows) {
  const decades = Math.ceil(Math.log10(Math.max(...rows.flatMap(({ times, target }) => [times, target]))));
  const x = (times) => (LEFT + (Math.log10(Math.max(1, times)) / decades) * (RIGHT - LEFT)).toFixed(1);
  const bottom = TOP + rows.length * ROW;
  const grid = Array.from({ length: decades + 1 }, (_, power) => 10 ** power).map(
    (times) =>
      `<path d="M${x(times)} ${TOP - 6}V${bottom}" stroke="#dfe2e7"/><text x="${x(times)}" y="${bottom + 16}" text-anchor="middle" fill="#5d6675">${times}×</text>`,
  );
  const bars = rows.map(({ title, times, target }, index) => {
    const y = TOP + index * ROW;
    return [
      `<text x="${LEFT - 10}" y="${y + 14}" text-anchor="end">${title.replace(/, ms$| a second/, '')}</text>`,
      `<path d="M${LEFT} ${y + 10}H${x(times)}" stroke-width="18" stroke="${times >= target ? '#2458c6' : '#c77700'}"/>`,
      `<path d="M${x(target)} ${y - 2}v24" stroke="#1b2028" stroke-width="2"/>`,
      `<text x="${Number(x(Math.max(times, target))) + 8}" y="${y + 14}">${figure(times)}×</text>`,
    ].join('');
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 28}" font-family="sans-serif" font-size="13" fill="#1b2028">`,
    '<title>Times better than Synapse on PostgreSQL</title><rect width="100%" height="100%" fill="#fff"/>',
    '<text x="16" y="22" font-size="15" font-weight="bold">Times better than Synapse on PostgreSQL</text>',
    '<text x="16" y="40" fill="#5d6675">Logarithmic scale. The black mark is the target, and an orange bar misses it.</text>',
    ...grid,
    ...bars,
    '</svg>\n',
  ].join('\n');
}
