#include "textflag.h"

TEXT ·rights(SB), NOSPLIT, $0-4
	XORL CX, CX
	RDPKRU
	MOVL AX, ret+0(FP)
	RET

TEXT ·setRights(SB), NOSPLIT, $0-4
	MOVL rights+0(FP), AX
	XORL CX, CX
	XORL DX, DX
	WRPKRU
	RET
