sources += files('futility.c', 'give_up.c', 'replay.c', 'retry.c')
