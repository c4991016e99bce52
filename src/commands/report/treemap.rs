//! Dividing a rectangle into tiles whose areas follow their weights and whose shapes are close to square.

#[derive(Clone, Copy, Debug)]
pub(crate) struct Tile {
    pub(crate) x: f64,
    pub(crate) y: f64,
    pub(crate) width: f64,
    pub(crate) height: f64,
}

/// Returns a tile for each weight. The weights must be positive, and should be in descending order for good shapes.
pub(crate) fn divide(mut free: Tile, mut weights: &[f64]) -> Vec<Tile> {
    let mut tiles = Vec::new();
    while !weights.is_empty() {
        // A row of tiles lies along the shorter side, and grows while that makes its worst tile squarer.
        let side = free.width.min(free.height);
        let length = free.width.max(free.height);
        let total: f64 = weights.iter().sum();
        let thickness = |row: &[f64]| length * row.iter().sum::<f64>() / total;
        let worst = |row: &[f64]| {
            let ratios = row.iter().map(|weight| side * weight / row.iter().sum::<f64>() / thickness(row));
            ratios.map(|ratio| ratio.max(1.0 / ratio)).fold(1.0, f64::max)
        };
        let count = (1..weights.len())
            .find(|count| worst(&weights[..count + 1]) > worst(&weights[..*count]))
            .unwrap_or(weights.len());
        let (row, rest) = weights.split_at(count);
        let thick = thickness(row);
        let is_wide = free.width >= free.height;
        let mut along = 0.0;
        for weight in row {
            let extent = side * weight / row.iter().sum::<f64>();
            if is_wide {
                tiles.push(Tile { y: free.y + along, width: thick, height: extent, ..free });
            } else {
                tiles.push(Tile { x: free.x + along, width: extent, height: thick, ..free });
            }
            along += extent;
        }
        if is_wide {
            free.x += thick;
            free.width -= thick;
        } else {
            free.y += thick;
            free.height -= thick;
        }
        weights = rest;
    }
    tiles
}
