package main

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"time"
)

// bareLoop is the program `bare-loop FRAMES ADDRESS…`, the baseline of a host. Each second it
// exchanges the frames, which are in hex with commas between, with each address. It looks at no reply.
func bareLoop() {
	var frames [][]byte
	for text := range strings.SplitSeq(os.Args[1], ",") {
		frame, err := hex.DecodeString(text)
		exitOn(err)
		frames = append(frames, frame)
	}
	var allTurns []chan struct{}
	for _, address := range os.Args[2:] {
		conn, err := net.Dial("tcp", address)
		exitOn(err)
		turns := make(chan struct{})
		allTurns = append(allTurns, turns)
		go exchangeAtEachTurn(conn, frames, turns)
	}
	fmt.Println("running")
	for {
		// Half a second after the host, so that they do not compete for the simulator.
		sleepUntilOffset(time.Second, time.Second/2)
		for _, turns := range allTurns {
			turns <- struct{}{}
		}
	}
}

func exchangeAtEachTurn(conn net.Conn, frames [][]byte, turns <-chan struct{}) {
	// These are of a Modbus TCP read of registers.
	const countOffset, replyHeaderBytes, longestReply = 10, 9, 260
	reply := make([]byte, longestReply)
	for range turns {
		for _, frame := range frames {
			_, err := conn.Write(frame)
			exitOn(err)
			registers := int(binary.BigEndian.Uint16(frame[countOffset:]))
			_, err = io.ReadAtLeast(conn, reply, replyHeaderBytes+2*registers)
			exitOn(err)
		}
	}
}

// sleepUntilOffset sleeps until the clock is next at an offset into a period, such as a second.
func sleepUntilOffset(period, offset time.Duration) {
	periodStart := time.Now().Add(-offset).Truncate(period)
	time.Sleep(time.Until(periodStart.Add(period + offset)))
}

func exitOn(err error) {
	if err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
}
