//! The geometry of a geo search. A server searches only nine cells of a grid, so those cells decide which members it
//! finds and in which order. The arithmetic follows the server's order of operations, because `STOREDIST` stores the
//! distances.

use std::f64::consts::PI;
use std::ops::Range;

const EARTH_RADIUS: f64 = 6_372_797.560_856;
const HALF_EQUATOR: f64 = 20_037_726.37;
const LON: Range<f64> = -180.0..180.0;
const LAT: Range<f64> = -85.051_128_78..85.051_128_78;
/// A score has this many bits of each coordinate, interleaved.
const FINEST: u32 = 26;
pub(crate) const GEOHASHES: Range<f64> = 0.0..(1u64 << (2 * FINEST)) as f64;
/// The steps east and north from the middle cell to each of the nine cells, in the order in which a server searches
/// them.
const NEIGHBOURS: [(i32, i32); 9] = [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)];

#[derive(Clone, Copy, Default)]
pub(crate) struct Coordinates {
    pub(crate) lon: f64,
    pub(crate) lat: f64,
}

/// The area that a search covers. Its lengths are in metres.
pub(crate) enum SearchArea {
    Circle { radius: f64 },
    Rectangle { width: f64, height: f64 },
    Polygon(Vec<Coordinates>),
}

fn radians(degrees: f64) -> f64 {
    degrees * (PI / 180.0)
}

fn degrees(radians: f64) -> f64 {
    radians / (PI / 180.0)
}

/// One cell of a grid that divides the map into 2^`bits` columns and as many rows.
#[derive(Clone, Copy, PartialEq, Eq)]
struct GridCell {
    column: u32,
    row: u32,
    bits: u32,
}

impl GridCell {
    fn of(point: Coordinates, bits: u32) -> Self {
        let index = |value: f64, axis: Range<f64>| {
            ((value - axis.start) / (axis.end - axis.start) * f64::from(1 << bits)) as u32
        };
        Self { column: index(point.lon, LON), row: index(point.lat, LAT), bits }
    }

    fn moved(self, (east, north): (i32, i32)) -> Self {
        let step = |index: u32, by: i32| if by == 0 { index } else { index.wrapping_add_signed(by) % (1 << self.bits) };
        Self { column: step(self.column, east), row: step(self.row, north), bits: self.bits }
    }

    /// Returns the south-west and north-east corners of the cell.
    fn corners(self) -> [Coordinates; 2] {
        let edge =
            |index: f64, axis: Range<f64>| axis.start + index / f64::from(1 << self.bits) * (axis.end - axis.start);
        [0.0, 1.0].map(|more| Coordinates {
            lon: edge(f64::from(self.column) + more, LON),
            lat: edge(f64::from(self.row) + more, LAT),
        })
    }

    fn scores(self) -> Range<f64> {
        let spread = |index: u32| (0..32).fold(0, |bits, at| bits | u64::from(index >> at & 1) << (2 * at));
        let (code, shift) = (spread(self.column) << 1 | spread(self.row), 2 * (FINEST - self.bits));
        (code << shift) as f64..((code + 1) << shift) as f64
    }
}

impl Coordinates {
    pub(crate) fn is_on_map(self) -> bool {
        (LON.start..=LON.end).contains(&self.lon) && (LAT.start..=LAT.end).contains(&self.lat)
    }

    pub(crate) fn of_score(score: f64) -> Self {
        let gather = |code: u64| (0..32).fold(0, |index, at| index | ((code >> (2 * at) & 1) as u32) << at);
        let code = score as u64;
        let [low, high] = GridCell { column: gather(code >> 1), row: gather(code), bits: FINEST }.corners();
        Self {
            lon: ((low.lon + high.lon) / 2.0).clamp(LON.start, LON.end),
            lat: ((low.lat + high.lat) / 2.0).clamp(LAT.start, LAT.end),
        }
    }

    /// Returns the centre of some points: the place at which the sum of their 3D unit vectors points.
    pub(crate) fn amid(points: &[Self]) -> Self {
        let (mut x, mut y, mut z) = (0.0, 0.0, 0.0);
        for point in points {
            let (lon, lat) = (radians(point.lon), radians(point.lat));
            x += lat.cos() * lon.cos();
            y += lat.cos() * lon.sin();
            z += lat.sin();
        }
        Self { lon: degrees(y.atan2(x)), lat: degrees(z.atan2((x * x + y * y).sqrt())) }
    }

    fn distance_north(self, other: Self) -> f64 {
        EARTH_RADIUS * (radians(other.lat) - radians(self.lat)).abs()
    }

    /// Returns the distance in metres, computed with the haversine formula.
    pub(crate) fn distance(self, other: Self) -> f64 {
        let east = ((radians(other.lon) - radians(self.lon)) / 2.0).sin();
        if east == 0.0 {
            return self.distance_north(other);
        }
        let (from, to) = (radians(self.lat), radians(other.lat));
        let north = ((to - from) / 2.0).sin();
        2.0 * EARTH_RADIUS * (north * north + from.cos() * to.cos() * east * east).sqrt().asin()
    }
}

/// Returns the number of bits per coordinate of a grid whose cells are about as large as `reach`, in metres.
fn bits_for(mut reach: f64, lat: f64) -> u32 {
    if reach == 0.0 {
        return FINEST;
    }
    let mut doublings: u32 = 0;
    while reach < HALF_EQUATOR && doublings < 64 {
        reach *= 2.0;
        doublings += 1;
    }
    doublings.saturating_sub(1 + u32::from(lat.abs() > 66.0) + u32::from(lat.abs() > 80.0)).clamp(1, FINEST)
}

impl SearchArea {
    pub(crate) fn contains(&self, centre: Coordinates, point: Coordinates) -> bool {
        match self {
            Self::Circle { radius } => centre.distance(point) <= *radius,
            Self::Rectangle { width, height } => {
                point.distance_north(centre) <= height / 2.0
                    && point.distance(Coordinates { lon: centre.lon, ..point }) <= width / 2.0
            }
            // A point is inside a polygon if a ray from it to the east crosses an odd number of edges.
            Self::Polygon(corners) => {
                let edges = corners.iter().zip(corners.iter().cycle().skip(corners.len() - 1));
                let is_crossed = |(a, b): &(&Coordinates, &Coordinates)| {
                    (a.lat > point.lat) != (b.lat > point.lat)
                        && point.lon < (b.lon - a.lon) * (point.lat - a.lat) / (b.lat - a.lat) + a.lon
                };
                edges.filter(is_crossed).count() % 2 == 1
            }
        }
    }

    /// Returns the corners of the area's bounding box, and how far the area reaches from the centre.
    fn extent(&self, centre: Coordinates) -> ([Coordinates; 2], f64) {
        let (east, north, reach) = match *self {
            Self::Circle { radius } => (radius, radius, radius),
            Self::Rectangle { width, height } => (width / 2.0, height / 2.0, (width / 2.0).hypot(height / 2.0)),
            Self::Polygon(ref corners) => {
                let [mut low, mut high] = [corners[0]; 2];
                for corner in corners {
                    low = Coordinates { lon: low.lon.min(corner.lon), lat: low.lat.min(corner.lat) };
                    high = Coordinates { lon: high.lon.max(corner.lon), lat: high.lat.max(corner.lat) };
                }
                let of_box = [low, high, Coordinates { lon: low.lon, ..high }, Coordinates { lon: high.lon, ..low }];
                return ([low, high], of_box.into_iter().map(|corner| centre.distance(corner)).fold(0.0, f64::max));
            }
        };
        let lat_span = degrees(north / EARTH_RADIUS);
        let nearer_pole = if centre.lat < 0.0 { centre.lat - lat_span } else { centre.lat + lat_span };
        let lon_span = degrees(east / EARTH_RADIUS / radians(nearer_pole).cos());
        (
            [-1.0, 1.0]
                .map(|sign| Coordinates { lon: centre.lon + sign * lon_span, lat: centre.lat + sign * lat_span }),
            reach,
        )
    }

    /// Returns the range of scores of each cell that a server searches.
    pub(crate) fn cells(&self, centre: Coordinates) -> Vec<Range<f64>> {
        let ([low, high], reach) = self.extent(centre);
        let mut middle = GridCell::of(centre, bits_for(reach, centre.lat));
        let corners = |direction: (i32, i32)| middle.moved(direction).corners();
        let is_too_fine = corners((0, 1))[1].lat < high.lat
            || corners((0, -1))[0].lat > low.lat
            || corners((1, 0))[1].lon < high.lon
            || corners((-1, 0))[0].lon > low.lon;
        if is_too_fine && middle.bits > 1 {
            middle = GridCell::of(centre, middle.bits - 1);
        }
        let [from, to] = middle.corners();
        let mut cells: Vec<GridCell> = Vec::new();
        for (east, north) in NEIGHBOURS {
            let is_needless = (north < 0 && from.lat < low.lat)
                || (north > 0 && to.lat > high.lat)
                || (east < 0 && from.lon < low.lon)
                || (east > 0 && to.lon > high.lon);
            let cell = middle.moved((east, north));
            if (!is_needless || middle.bits < 2) && !cells.contains(&cell) {
                cells.push(cell);
            }
        }
        cells.into_iter().map(GridCell::scores).collect()
    }
}
