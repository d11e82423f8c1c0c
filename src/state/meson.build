sources += files('hazard_renewal.c', 'hazards.c', 'inspect.c', 'newcomer.c', 'pins.c',
  'probe_answer.c', 'probe_ask.c', 'sequences.c', 'signals.c')
