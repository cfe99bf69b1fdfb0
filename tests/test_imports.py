"""import-linter orders the packages. This holds the files inside them to one direction too."""

import graphlib

import pytest

grimp = pytest.importorskip("grimp")


def test_no_files_import_each_other_in_a_circle():
    graph = grimp.build_graph("streamcodec", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" <- ".join(error.args[1]))
