sources += files('eligibility.c', 'futility.c', 'give_up.c', 'replay.c', 'retry.c')
