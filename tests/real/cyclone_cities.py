"""Cities at which hurricane hazard is compared: name, longitude and latitude."""

import catmod

_CITIES = {
    "NA": """
        Brownsville -97.5 25.9, Corpus -97.4 27.8, Houston -95.37 29.76, Galveston -94.8 29.3,
        LakeCharles -93.2 30.2, BatonRouge -91.15 30.45, NewOrleans -90.07 29.95,
        Mobile -88.04 30.69, Pensacola -87.2 30.42, Tallahassee -84.28 30.44, Tampa -82.46 27.95,
        FortMyers -81.87 26.64, KeyWest -81.78 24.56, Miami -80.19 25.76, WestPalm -80.05 26.7,
        Orlando -81.38 28.54, Jacksonville -81.66 30.33, Savannah -81.1 32.08,
        Charleston -79.93 32.78, Wilmington -77.95 34.23, Hatteras -75.6 35.25,
        Norfolk -76.29 36.85, Washington -77.04 38.9, AtlanticCity -74.42 39.36,
        NewYork -74.0 40.71, Providence -71.41 41.82, Boston -71.06 42.36, Portland -70.26 43.66,
        Halifax -63.57 44.65, StJohns -52.7 47.56, Bermuda -64.78 32.3, Charlotte -80.84 35.23,
        Raleigh -78.64 35.78, Atlanta -84.39 33.75, Jackson -90.18 32.3, SanAntonio -98.49 29.42,
        Columbia -81.03 34.0, Nassau -77.35 25.05, Havana -82.38 23.13, Santiago -75.82 20.02,
        Kingston -76.8 18.0, PortauPrince -72.33 18.54, SantoDomingo -69.93 18.48,
        SanJuan -66.1 18.47, Guadeloupe -61.53 16.24, Barbados -59.6 13.1, Cayman -81.38 19.3,
        Cancun -86.85 21.16, Merida -89.62 20.97, Belize -88.2 17.5, Tampico -97.86 22.25,
        Veracruz -96.13 19.2, Bluefields -83.76 12.0, PuertoCabezas -83.38 14.03
    """,
    "WP": """
        Manila 120.98 14.6, Tacloban 125.0 11.24, Cebu 123.9 10.3, Legazpi 123.74 13.14,
        Aparri 121.64 18.36, Davao 125.6 7.07, Taipei 121.56 25.03, Kaohsiung 120.3 22.62,
        Hualien 121.6 23.98, HongKong 114.17 22.3, Guangzhou 113.26 23.13, Haikou 110.33 20.03,
        Xiamen 118.09 24.48, Fuzhou 119.3 26.07, Wenzhou 120.7 28.0, Shanghai 121.47 31.23,
        Hanoi 105.85 21.03, DaNang 108.2 16.05, NhaTrang 109.19 12.24, Naha 127.68 26.21,
        Kagoshima 130.55 31.6, Fukuoka 130.4 33.59, Osaka 135.5 34.69, Nagoya 136.9 35.18,
        Tokyo 139.69 35.69, Sendai 140.87 38.27, Busan 129.07 35.18, Seoul 126.98 37.57,
        Guam 144.75 13.47, Yap 138.12 9.51
    """,
    "SP": """
        Cairns 145.77 -16.92, Townsville 146.82 -19.26, Mackay 149.19 -21.14,
        Rockhampton 150.5 -23.38, Brisbane 153.03 -27.47, Weipa 141.87 -12.63, Noumea 166.45 -22.27,
        Koumac 164.28 -20.56, PortVila 168.32 -17.73, Luganville 167.17 -15.52,
        Honiara 159.95 -9.43, Nadi 177.42 -17.8, Suva 178.44 -18.14, Labasa 179.38 -16.43,
        Nukualofa -175.2 -21.14, Neiafu -173.98 -18.65, Apia -171.76 -13.83, Niue -169.9 -19.05,
        Rarotonga -159.78 -21.21, Papeete -149.57 -17.54, Auckland 174.76 -36.85,
        Norfolk 167.95 -29.03
    """,
}


def cities(basin):
    name, lon, lat = zip(*(city.split() for city in _CITIES[basin].split(",")), strict=True)
    return catmod.Sites(name=list(name), lon=list(map(float, lon)), lat=list(map(float, lat)))
