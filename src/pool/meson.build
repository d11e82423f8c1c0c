sources += files('registry.c', 'shelf.c', 'slots.c', 'startups.c', 'upkeep.c')
