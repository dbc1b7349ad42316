# One job for each chromosome, then the merge:
#   make -f scripts/cluster/Makefile -j 8 OUT=results/height ARGS="--bfile data --pheno traits.txt"
# COMMAND=cis, threshold or permute runs that command in place of run.
# A rerun does only the parts that are unfinished, or all of them if ARGS has changed.
# For related samples, KINSHIP="--bfile data --maf 0.01" makes the kinship matrix first, and gives it to each part.

ALPHALOC ?= alphaloc
COMMAND ?= run
CHROMOSOMES ?= $(shell seq 1 22)
THREADS ?= 1
ifeq ($(and $(OUT),$(ARGS)),)
$(error Set OUT and ARGS)
endif

PARTS := $(CHROMOSOMES:%=$(OUT).part.%)
MATRIX := $(if $(KINSHIP),$(OUT).grm.bin)
JOB := $(COMMAND) $(ARGS) $(if $(KINSHIP),--kinship $(MATRIX))
export RECORD := $(COMMAND) $(ARGS)$(if $(KINSHIP), $(KINSHIP))

# A run renames its .json last, so that file marks it as finished.
$(OUT).json: $(PARTS:%=%.json)
	$(ALPHALOC) combine $(PARTS) --out $(OUT) $(COMBINE_ARGS)

$(OUT).part.%.json: $(OUT).arguments $(MATRIX)
	$(ALPHALOC) $(JOB) --chr $* --threads $(THREADS) --quiet --out $(OUT).part.$*

$(OUT).grm.bin: $(OUT).arguments
	$(ALPHALOC) kinship $(KINSHIP) --quiet --out $(OUT)

$(OUT).arguments: FORCE
	@mkdir -p $(@D)
	@printf '%s\n' "$$RECORD" | cmp -s - $@ || printf '%s\n' "$$RECORD" > $@

.PHONY: FORCE
