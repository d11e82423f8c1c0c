/* Scripts for sim/play.h that the two session targets start from. */
#pragma once

static const char *const session_seeds[] = {
	"0QbQeQf!\1Qc",
	"0~1QbQe!\1QfQdQe",
	"0!\7Qf!\x0fRfS.t\xffQe",
	"0RbS.ReH.RfS.!\1RcS.",
	"0P1eP2fS.@1P1fS.B1E0S.@0B1D8E0B2E0S.C1S.",
	"0QmQo@1QnQ~@0QnQqQrQn",
	"0QsQt@1Qt@0!\1QtQuQv",
	"0QaQiQgQkQjQf!\1QlQc",
	"0Qwd.c.Rwd.f.S.!\1QaQwd.c.Qc",
	"0Qx@1Qe@0QyQ|Q}F0",
	"0m1QaQfs9r\xffk.s9r\x05r\xffX.@1Qe",
	"0+a+e+f!\4Qc+f+c!\4Qf",
	"0P1fS.m2!\1L1E0w\xf0w\xffS.m1Qzs9r\xf0tzr\xff",
	"1QmP1eS.QaB5E4S.X.Qn",
	"pQmQqQnQbQeR\201H.RfS.QcQ\202",
	"8QaQeQeQeQfQf!\1Qc",
};
