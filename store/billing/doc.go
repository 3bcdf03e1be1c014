// Package billing derives consumption from stored counter readings, in exact
// decimals, and says of each figure how far it can be trusted.
//
// A query (query.go) is first turned into accounts, one for each counter of each
// meter and each stretch of its terms (plan.go, counters.go, terms.go). Each account is
// then billed (run.go) in four steps:
//
//  1. Package judge tells the believable stories of the readings around the range
//     (load.go). Each is a track: the readings that count, in runs that never fall.
//  2. Each boundary is given a place on the track (place.go).
//  3. A row is the piece of one run between two places (piece.go).
//  4. It is measured only if all tracks give the same total (track.go).
//
// Neither a verdict nor a place depends on the range that was asked for, which is
// why intervals sum to their period. Times within the package are Unix milliseconds.
//
// It never alters a reading, and knows nothing of buses, files or JavaScript.
package billing
