// The Hungarian method, by shortest augmenting paths.

/** The pairs of a row and a column whose gains add up to the most. Pairs that gain nothing are left out. */
export function assign(gains: readonly (readonly number[])[]): [row: number, column: number][] {
  // There must be a column for every row. Index 0 stands for none.
  const columns = Math.max(gains.length, gains[0]?.length ?? 0);
  const gainOf = (row: number, column: number): number => gains[row - 1]?.[column - 1] ?? 0;
  const rowPrices = new Float64Array(gains.length + 1);
  const columnPrices = new Float64Array(columns + 1);
  const owners = new Int32Array(columns + 1);
  const cameFrom = new Int32Array(columns + 1);
  for (let row = 1; row <= gains.length; row++) {
    if (!gains[row - 1]?.some(Boolean)) continue;
    const distances = new Float64Array(columns + 1).fill(Infinity);
    const visited = new Uint8Array(columns + 1);
    let column = 0;
    for (owners[0] = row; owners[column] !== 0;) {
      const owner = owners[column] as number;
      let nearest = 0;
      let step = Infinity;
      visited[column] = 1;
      for (let other = 1; other <= columns; other++) {
        if (visited[other]) continue;
        const cost = -gainOf(owner, other) - (rowPrices[owner] as number) - (columnPrices[other] as number);
        if (cost < (distances[other] as number)) {
          distances[other] = cost;
          cameFrom[other] = column;
        }
        if ((distances[other] as number) < step) {
          nearest = other;
          step = distances[other] as number;
        }
      }
      for (let other = 0; other <= columns; other++) {
        if (visited[other]) (rowPrices[owners[other] as number] as number) += step;
        ((visited[other] ? columnPrices : distances)[other] as number) -= step;
      }
      column = nearest;
    }
    for (; column !== 0; column = cameFrom[column] as number)
      owners[column] = owners[cameFrom[column] as number] as number;
  }
  return [...owners.entries()].flatMap(([column, row]) =>
    column > 0 && gainOf(row, column) > 0 ? [[row - 1, column - 1]] : [],
  );
}
