// Package transport opens the serial ports and TCP connections that bus URLs lead to,
// and reads the parts of such a URL that every protocol has. It moves bytes, and knows
// nothing of protocols or meters.
//
// A protocol reads its URLs with [SplitURL] and [Options], and makes a [Spec] of each. [Locate]
// says which port a Spec leads to, and [Dial] opens that as a [Link].
package transport
