sources += files('registry.c', 'slots.c', 'startups.c', 'subpool.c', 'upkeep.c')
