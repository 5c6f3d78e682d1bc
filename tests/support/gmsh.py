"""The smallest Gmsh file that has all that a site's has."""

# A 2 x 1 rectangle with a vertex that nothing uses, a named side and a numbered one.
GMSH = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
1
1 7 "Küste"
$EndPhysicalNames
$Nodes
5
1 9 9 0
2 0 0 0
3 2 0 0
4 2 1 0
5 0 1 0
$EndNodes
$Elements
4
1 1 2 7 1 2 5
2 1 2 8 2 3 4
3 2 2 1 1 2 3 4
4 2 2 1 1 2 4 5
$EndElements"""
