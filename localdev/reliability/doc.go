// Package reliability tries the finished product, through its real binary and
// servers, with faults, restarts, load, hostile input and data that earlier
// builds stored. It holds only tests.
package reliability
