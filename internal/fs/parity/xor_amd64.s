#include "textflag.h"

#define XOR_LINE(cell) \
	VPXOR   (cell)(AX*1), Y0, Y2   \
	VPXOR   32(cell)(AX*1), Y1, Y3 \
	VMOVDQU Y2, (cell)(AX*1)       \
	VMOVDQU Y3, 32(cell)(AX*1)

// func spreadAVX2(from *block, into, next *[ways]*block)
TEXT ·spreadAVX2(SB), NOSPLIT, $0-24
	MOVQ from+0(FP), SI
	MOVQ into+8(FP), AX
	MOVQ (AX), R8
	MOVQ 8(AX), R9
	MOVQ 16(AX), R10
	MOVQ 24(AX), R11
	MOVQ next+16(FP), AX
	MOVQ (AX), BX
	MOVQ 8(AX), CX
	MOVQ 16(AX), DX
	MOVQ 24(AX), DI
	XORQ AX, AX

line:
	PREFETCHT1 4096(SI)(AX*1)
	PREFETCHT1 (BX)(AX*1)
	PREFETCHT1 (CX)(AX*1)
	PREFETCHT1 (DX)(AX*1)
	PREFETCHT1 (DI)(AX*1)
	VMOVDQU    (SI)(AX*1), Y0
	VMOVDQU    32(SI)(AX*1), Y1
	XOR_LINE(R8)
	XOR_LINE(R9)
	XOR_LINE(R10)
	XOR_LINE(R11)
	ADDQ       $64, AX
	CMPQ       AX, $4096
	JB         line
	VZEROUPPER
	RET
