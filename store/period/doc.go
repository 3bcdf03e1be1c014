// Package period turns the calendar into half-open ranges of time: months,
// days and intervals in a site's zone, right on the days when its clocks
// change. It knows nothing of meters or readings, and never asks for the time.
//
// A "wall" time is what a zone's clocks show, held as if it were in UTC.
package period
