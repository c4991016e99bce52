# shellcheck shell=bash
rdbfs mount dump.rdb m
cd m/db0
refused 'Invalid argument' 'echo lots > scores/alice'
holds scores/alice '12.5\n'
refused 'Invalid argument' 'echo nan > scores/new'
refused 'Invalid argument' 'echo x > tags/red'
refused 'Invalid argument' 'echo x > queue/first'
refused 'Invalid argument' 'echo x > queue/03'
refused 'Invalid argument' 'echo x > %41'
# The shortened name of a long key that does not exist.
refused 'Invalid argument' "echo x > $(repeated k 221)%~$(repeated 0 32)"
refused 'Invalid argument' 'echo list > user:1/.type'
refused 'cannot move' 'mv greeting scores/alice'
refused 'Invalid argument' 'echo x > ../file'
refused 'not permitted' 'mkdir user:1/nested'
refused 'not permitted' 'ln -s greeting link'
refused 'not empty' 'rmdir tags'
is "$(names scores)" '.type alice bob'
is "$(fact dirty .)" 0

says 'db0/scores/alice: "lots" is not a score' rdbfs status
also_said 'its file must stay empty'
also_said 'a list item is named by a number'
says 'refused: db0/tags/red' rdbfs save
is "$(rdbfs save 2>&1)" 'nothing to save'
